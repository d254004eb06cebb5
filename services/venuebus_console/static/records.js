// Replication progress, settlement prices and files, and faults.

import { choose } from "./focus.js";
import { stateColumn } from "./sources.js";
import { Table, caption, facts, field } from "./table.js";
import { age, counted, joined, moment, pairs } from "./text.js";

let now;
let shown;

const source = field("Source", "source", undefined, { tone: () => "dim" });

function lastBatch({ last }) {
  const tables = [...new Set((last.tables ?? []).map((table) => table.name))];
  return joined([last.kind, last.commit === false && `part ${last.part ?? 0}, uncommitted`, tables.join(", ")], " ");
}

const replication = new Table(
  "#replication table",
  [
    source,
    { title: "Stream", value: (row) => row.last.stream },
    { ...stateColumn, optional: true },
    field("Batches", "batches", "number"),
    { title: "/s", kind: "right", value: (row) => row.rate?.toFixed(0) },
    { title: "Age", kind: "right", value: (row) => age(row.last.ts_recv, now), tone: () => "dim" },
    { title: "Last", kind: "rest", value: lastBatch, tone: () => "dim" },
  ],
  {
    key: (row) => `${row.source} ${row.last.stream}`,
    hint: (row) => pairs({ ...(row.last.life && { life: row.last.life }), ...row.details }),
    empty: "No source replicates tables.",
  },
);

const settlements = new Table(
  "#settlements .list",
  [
    source,
    field("Day", "trading_day"),
    { title: "Item", kind: "rest", value: (row) => (row.name ? `${row.kind}.${row.format} v${row.version}` : counted(row.count, `${row.kind} price`)) },
  ],
  { key: (row) => row.key, select: choose("settlement"), empty: "No settlement prices or files." },
);

const prices = new Table("#settlements .prices", [field("Symbol", "symbol"), field("Price", "price", "number")]);
const file = facts("#settlements .facts");

const faults = new Table(
  "#faults table",
  [
    { title: "Time", value: (row) => moment(row.ts_recv, now), tone: () => "dim" },
    source,
    { title: "Reason and input", kind: "wrap", value: (row) => joined([row.reason, row.excerpt, row.suppressed > 0 && `${row.suppressed} more left out`]) },
  ],
  { key: (row) => row.key, empty: "No faults." },
);

export function showRecords(board) {
  now = board.now;
  replication.show(board.replication.map((row) => (board.nats.connected ? row : { ...row, state: "unknown", rate: null })));
  caption("replication", board.streams > board.replication.length ? `${board.replication.length} of ${board.streams} streams` : "");
  faults.show(board.faults);
  const chosen = board.settlement ?? {};
  settlements.show(board.settlements, { selected: chosen.key });
  if (shown !== chosen.key) prices.reset();
  shown = chosen.key;
  prices.show(chosen.prices ?? []);
  file.show(chosen.sha256 ? ["name", "kind", "format", "version", "sha256", "bucket", "object"].map((name) => [name, chosen[name]]) : []);
  caption("settlements", chosen.count > chosen.prices?.length ? `first ${chosen.prices.length} of ${chosen.count} prices` : "");
}
