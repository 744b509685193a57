package main

import (
	"cmp"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
)

func (a *app) plan() *cobra.Command {
	return a.remote(&cobra.Command{
		Use:   "plan TABLE",
		Short: "Show what each policy would do now, or why it does nothing",
		Long: "Sizes, memory and cost are estimates. Merges are proposed as soon as they are planned, so to look at one\n" +
			"before it runs, first set auto_merge=off.",
		Example: "  sinter alter logs --set auto_merge=off\n  sinter plan logs",
	}, func(cmd *cobra.Command, c *client.Client, args []string) error {
		plan, err := c.Plan(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		return show(a, plan, func(p *page) {
			var merges []client.Merge
			p.row("POLICY", "CHOICE")
			for _, policy := range plan.Policies {
				p.row(policy.Policy, policy.Reason)
				merges = append(merges, policy.Merges...)
			}
			if len(merges) > 0 {
				p.row()
				listMerges(p, merges)
			}
			if len(plan.Running) > 0 {
				p.row()
				p.row("UNDER WAY", "POLICY", "STAGE", "SIZE", "HOLDER")
			}
			for _, r := range plan.Running {
				p.row(r.Name, r.Policy, r.Stage, byteSize(r.Bytes), r.Holder)
			}
		})
	})
}

func listMerges(p *page, merges []client.Merge) {
	p.row("RESULT", "POLICY", "SOURCES", "ROWS", "SIZE", "WRITES", "MEMORY", "COST", "WHY")
	for _, m := range merges {
		if m.Waits != "" {
			m.Reason += "; waits, since " + m.Waits
		}
		p.row(m.Name, m.Policy, number(len(m.Sources)), number(m.Rows), byteSize(m.Bytes), byteSize(m.WriteBytes), byteSize(m.Memory),
			dollars(m.Dollars), cmp.Or(m.Reason, "-"))
	}
}

// dollars keeps the digits of the tiny amounts that requests cost.
func dollars(amount float64) string {
	if amount > 0 && amount < 1 {
		return fmt.Sprintf("$%.6f", amount)
	}
	return fmt.Sprintf("$%.2f", amount)
}
