// The figures and lists of a table.

/** @import {Plan, Reading, Stats, Table} from "./types.js" */

import { byId, el, fill, table, withAttributes } from "./dom.js";
import { bytes, clock, counted, dollars, dotted, number } from "./format.js";

/** @param {Reading} reading */
export function showPanels({ table: described, stats, plan, log }) {
  showDefinition(described);
  showFigures(stats);
  showWrites(stats);
  showPlan(plan, stats);
  showOutstanding(stats);
  fill("log", table(["Position.number.optional", "Time", "Replica.optional", "Entry", "Detail.prose"], log.toReversed(),
    (entry) => [number(entry.position), clock(entry.time), entry.replica, el("code", entry.kind), entry.detail],
    "The log has no recent entries."));
}

/** @param {Table} described */
function showDefinition({ name, order_by: key, partition_by: partitionBy, upsert, columns }) {
  fill("name", name);
  fill("definition", dotted(
    key.length > 0 ? `Ordered by ${key.join(", ")}` : "In the order of its inserts",
    partitionBy && `partitioned by ${partitionBy}`, upsert && "keeps the newest row of each key",
  ));
  fill("columns", table(["Name.prose", "Type"], columns,
    (column) => [el("code", column.name), el("span.quiet", column.type + (column.nullable ? "" : " not null"))],
    "The first insert gives the columns."));
}

/** @param {Stats} stats */
function showFigures(stats) {
  /** @param {string} name @param {string} value @param {string} note */
  const figure = (name, value, note) => el("div.card", el("dt", name), el("dd", value, el("small", note)));
  const merges = Object.values(stats.merges_by_replica);
  const deletes = stats.tombstones + stats.mutations.length > 0;
  fill("figures",
    figure("Rows", number(stats.rows), deletes ? "before pending deletes" : `in ${counted(stats.partitions, "partition")}`),
    figure("Stored", bytes(stats.bytes), dotted(counted(stats.objects, "object"), `${dollars(stats.cost.storage_per_month)}/mo`)),
    figure("Active parts", number(stats.active_parts), `at log position ${number(stats.position)}`),
    figure("Merges", number(merges.reduce((sum, n) => sum + n, 0)), `by ${counted(merges.length, "replica")}`),
    figure("Write amplification", stats.inserted_bytes > 0 ? `${stats.write_amplification.toFixed(2)}×` : "–", `of ${bytes(stats.inserted_bytes)} inserted`),
  );
}

/** @param {Stats} stats */
function showWrites({ store_write_bytes: written, store_write_requests: requests, cost }) {
  const max = Math.max(written, cost.every_merge_bytes, 1);
  /** @param {string} kind @param {string} name @param {number} value @param {string} amount */
  const bar = (kind, name, value, amount) => el("div",
    el("div.ends", el("span", name), el("b", amount)), withAttributes(el(`progress.${kind}`), { value, max, "aria-label": name }));
  const saved = cost.every_merge_bytes - written;
  const share = Math.round((100 * saved) / max);
  fill("writes",
    bar("measured", `Measured, in ${counted(requests, "request")}`, written, dotted(bytes(written), dollars(cost.writes))),
    bar("estimate", "Estimate, had every merge been uploaded", cost.every_merge_bytes,
      `≈ ${dotted(bytes(cost.every_merge_bytes), dollars(cost.every_merge_writes))}`),
    el("p", share > 0 ? `Volatile parts have saved an estimated ${bytes(saved)}, or ${share}%.` : "No saving from volatile parts so far.",
      el("small", "Dollars are at the prices in the table's settings.")),
  );
}

/** @param {Plan} plan @param {Stats} stats */
function showPlan(plan, stats) {
  byId("paused").hidden = plan.auto_merge;
  fill("pause", plan.auto_merge ? "Pause merges" : "Resume merges");
  fill("running", table(["Part.prose", "Stage", "Holder", "Size.number.optional"], plan.running ?? [],
    (merge) => [
      el("div", el("code", merge.name), el("small", dotted(merge.policy, merge.reason, merge.progress > 0 && merge.progress < 1 && `${Math.round(100 * merge.progress)}% done`))),
      el(`span.badge.${merge.stage === "materializing" ? "warn" : "good"}`, merge.stage), merge.holder, bytes(merge.bytes),
    ],
    "None. Every part is in the store."));

  const shownMerges = 3;
  fill("plan", table(["Policy", "What it would do now.prose", "Merges.number.optional"], plan.policies ?? [],
    ({ policy, reason, merges }) => [
      el("code", policy),
      el(merges?.length ? "div" : "div.quiet", reason,
        ...(merges ?? []).slice(0, shownMerges).map((merge) =>
          el("small", dotted(merge.name, counted(merge.sources?.length ?? 0, "source"), bytes(merge.bytes), merge.waits))),
        !!merges && merges.length > shownMerges && el("small", `And ${number(merges.length - shownMerges)} more.`)),
      number(stats.merges_by_policy[policy]?.merges ?? 0),
    ],
    "The table has no policies."));
}

/** @param {Stats} stats */
function showOutstanding({ mutations, problems }) {
  byId("mutations-card").hidden = mutations.length === 0;
  fill("mutations", table(["Position.number", "Mutation.prose", "Left to rewrite.number"], mutations,
    (m) => [number(m.position), el("code", m.text), dotted(counted(m.parts_left, "part"), bytes(m.bytes_left))]));
  byId("problems-card").hidden = problems.length === 0;
  fill("problems", table(["Replica", "Part", "Error.prose", "Outlook"], problems,
    (p) => [p.replica, el("code", p.part), p.error, p.lasting ? "Lasting: run sinter verify" : "Will be tried again"]));
}
