// Quotes, and the selected symbol's book.

import { choose, focus } from "./focus.js";
import { Table, caption, field } from "./table.js";
import { age, counted, joined } from "./text.js";

let now;
let shown;

const figure = (title, name, tone, rank) => field(title, name, "number", { optional: true, rank, tone: () => tone });

const quotes = new Table(
  "#quotes table",
  [
    field("Source", "source", undefined, { tone: () => "dim" }),
    field("Symbol", "symbol", undefined, { tone: () => "strong" }),
    { title: "Age", kind: "right", value: (row) => joined([row.stale && "stale", age(row.ts_recv, now)], " "), tone: (row) => (row.stale ? "flag" : "dim") },
    figure("Size", "bid_size", "dim", "secondary"),
    figure("Bid", "bid", "buy"),
    figure("Ask", "ask", "sell"),
    figure("Size", "ask_size", "dim", "secondary"),
    figure("Last", "last"),
    figure("High", "high", "dim", "tertiary"),
    figure("Low", "low", "dim", "tertiary"),
    figure("Volume", "volume", "dim", "secondary"),
    { kind: "rest", value: (row) => row.stale, tone: () => "flag" },
  ],
  { key: (row) => row.key, tone: (row) => row.stale && "stale", hint: (row) => row.stale, select: choose("symbol") },
);

const level = (title, side, name, tone, optional) => ({ title, kind: "number", value: (row) => row[side]?.[name], tone: () => tone, optional });

const book = new Table(
  "#book table",
  [
    level("Orders", "bid", "orders", "dim", true),
    level("Size", "bid", "size"),
    level("Bid", "bid", "price", "buy"),
    level("Ask", "ask", "price", "sell"),
    level("Size", "ask", "size"),
    level("Orders", "ask", "orders", "dim", true),
  ],
  { tone: (row) => row.stale && "stale" },
);

/** Each side's sizes as a bar behind them. Only the bar's length passes through a Number. */
function drawBars(levels) {
  const size = (row, side) => Number(row[side]?.size ?? 0);
  const largest = Math.max(0, ...levels.flatMap((row) => [size(row, "bid"), size(row, "ask")]));
  levels.forEach((row, index) => {
    for (const [side, column] of [["bid", 1], ["ask", 4]]) {
      book.body.rows[index].cells[column].style.setProperty("--bar", `${largest ? Math.round((100 * size(row, side)) / largest) : 0}%`);
    }
  });
}

export function showMarket(board) {
  now = board.now;
  const { rows, total } = board.quotes;
  const { key, symbol, bids = [], asks = [], stale, depth, ts_recv } = board.book;
  focus.symbol ||= key;
  quotes.show(rows, { selected: key, empty: focus.filter ? "No symbol matches." : "No quote has arrived since the console started." });
  const staleCount = rows.filter((row) => row.stale).length;
  caption("quotes", joined([rows.length < total ? `${rows.length} of ${total}; filter to see others` : counted(total, "symbol"), staleCount > 0 && `${staleCount} stale`]));

  if (shown !== key) book.reset();
  shown = key;
  const levels = Array.from({ length: Math.max(bids.length, asks.length) }, (_, index) => ({ bid: bids[index], ask: asks[index], stale }));
  book.show(levels, { empty: symbol ? "The book is empty." : key ? "No book has arrived for this symbol." : "" });
  drawBars(levels);
  caption("book", symbol && joined([key.split(".")[0], symbol, age(ts_recv, now), depth > levels.length && `${levels.length} of ${depth} levels`, stale && `stale: ${stale}`]));
}
