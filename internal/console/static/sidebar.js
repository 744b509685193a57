// The lists of tables and replicas.

/** @import {Reading, Replica, Table} from "./types.js" */

import { el, fill, withAttributes } from "./dom.js";
import { bytes, clock, counted, dotted } from "./format.js";

/** @param {Table[]} tables @param {Replica[]} replicas @param {Reading} [reading] of the table in view */
export function showSidebar(tables, replicas, reading) {
  fill("tables", ...tables.map((table) => {
    const current = table.name === reading?.table.name;
    const { rows, bytes: size } = current ? reading.stats : table;
    const link = el("a", table.name, el("small", dotted(counted(rows, "row"), bytes(size))));
    if (current) link.setAttribute("aria-current", "page");
    return el("li", withAttributes(link, { href: `#${new URLSearchParams({ table: table.name })}` }));
  }));

  const merges = new Map(Object.entries(reading?.stats.merges_by_replica ?? {}));
  fill("replicas", ...replicas.map((replica) => {
    const held = reading?.plan.running?.filter(({ holder }) => holder === replica.name).length ?? 0;
    const item = el("li", replica.name, " ",
      replica.draining && el("span.badge.warn", "draining"), replica.disk_short && el("span.badge.bad", "disk short"),
      replica.store_unreachable && el("span.badge.bad", "no store"),
      !!reading && el("small", dotted(counted(merges.get(replica.name) ?? 0, "merge"), `holds ${held}`)),
      el("small", replica.url));
    return withAttributes(item, { title: `Version ${replica.version}, running since ${clock(replica.started)}` });
  }));
}
