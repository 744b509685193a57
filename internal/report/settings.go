package report

import (
	"encoding/json"
	"fmt"
)

// Settings are table settings by name. In a request a value may also be a JSON number or boolean.
type Settings map[string]string

// UnmarshalJSON takes numbers and booleans as their text.
func (s *Settings) UnmarshalJSON(data []byte) error {
	var raw map[string]json.RawMessage
	if err := json.Unmarshal(data, &raw); err != nil {
		return fmt.Errorf("settings must be an object of names and values: %w", err)
	}
	*s = make(Settings, len(raw))
	for name, value := range raw {
		text := string(value)
		if value[0] == '"' {
			if err := json.Unmarshal(value, &text); err != nil {
				return err
			}
		}
		(*s)[name] = text
	}
	return nil
}
