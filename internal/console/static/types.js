// The fields of the API's documents that the page reads. The package internal/report defines them.

/** @typedef {{name: string, type: string, nullable: boolean}} Column */
/** @typedef {{id: string, name: string, order_by: string[], upsert: boolean, partition_by?: string, columns: Column[],
 *   rows: number, bytes: number}} Table */
/** @typedef {{name: string, url: string, version: string, started: string, disk_short: boolean, draining: boolean,
 *   store_unreachable: boolean}} Replica */
/** @typedef {{min: string, max: string, min_order: string, max_order: string}} Zonemap */
/** @typedef {"normal" | "volatile" | "materialized"} State */
/** @typedef {{name: string, partition: string, state: State, holder: string, active: boolean, min_block: number,
 *   max_block: number, level: number, rows: number, bytes: number, objects: {zonemap?: Zonemap}[]}} Part */
/** @typedef {{position: number, text: string, parts_left: number, bytes_left: number}} Mutation */
/** @typedef {{replica: string, part: string, error: string, lasting: boolean}} Problem */
/** @typedef {{writes: number, storage_per_month: number, every_merge_bytes: number, every_merge_writes: number}} Cost */
/** @typedef {{position: number, rows: number, bytes: number, partitions: number, active_parts: number,
 *   volatile_parts: number, objects: number, tombstones: number, inserted_bytes: number, store_write_bytes: number,
 *   store_write_requests: number, write_amplification: number, merges_by_replica: Record<string, number>, cost: Cost,
 *   merges_by_policy: Record<string, {merges: number}>, mutations: Mutation[], problems: Problem[]}} Stats */
/** @typedef {{name: string, sources: string[] | null, bytes: number, reason: string, waits?: string}} Merge */
/** @typedef {{name: string, policy: string, holder: string, stage: string, bytes: number, progress: number,
 *   reason: string}} Running */
/** @typedef {{auto_merge: boolean, policies: {policy: string, reason: string, merges: Merge[] | null}[] | null,
 *   running: Running[] | null}} Plan */
/** @typedef {{position: number, time: string, replica: string, kind: string, detail: string}} Entry */

/** What one poll learns of a table.
 * @typedef {{table: Table, stats: Stats, plan: Plan, parts: Part[], log: Entry[]}} Reading */

export {};
