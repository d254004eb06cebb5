// Prints some quotes and places a limit order. The order is real if the source is: try it on `venuebus demo` first.

import { setTimeout as pause } from "node:timers/promises";
import { parseArgs } from "node:util";
import { create, fromJsonString, toJsonString } from "@bufbuild/protobuf";
import { connect, headers, type NatsConnection, RequestError, TimeoutError } from "@nats-io/transport-node";
import { OrderReplySchema } from "./gen/venuebus/v1/envelopes_pb.js";
import { QuoteSchema } from "./gen/venuebus/v1/market_pb.js";
import { type Order, type PlaceOrder, PlaceOrderSchema } from "./gen/venuebus/v1/orders_pb.js";

const USAGE = "usage: node dist/main.js SOURCE SYMBOL --id ID --quantity N --price P [--side sell] [--timeout-ms 5000]";
const QUOTES = 2;
const QUOTE_MS = 30_000;
const ATTEMPTS = 10;
// A later venuebus may add fields.
const LENIENT = { ignoreUnknownFields: true };

async function printQuotes(nats: NatsConnection, source: string, symbol: string): Promise<void> {
  // The symbol in a subject is percent-encoded; the one in the message is not.
  const quotes = nats.subscribe(`vb.quote.${source}.>`);
  setTimeout(() => quotes.unsubscribe(), QUOTE_MS).unref();
  let printed = 0;
  for await (const message of quotes) {
    const quote = fromJsonString(QuoteSchema, message.string(), LENIENT);
    if (quote.symbol !== symbol) continue;
    // Prices are strings and times are bigints, so nothing is rounded.
    console.log(`${quote.symbol} bid ${quote.bid} ask ${quote.ask} at ${quote.tsRecv}`);
    if (++printed === QUOTES) return;
  }
  throw new Error(`too few quotes in ${QUOTE_MS / 1000} s: is ${source} up, and ${symbol} among its symbols?`);
}

/** Every attempt sends the same id and terms, so the venue gets the order at most once. */
async function place(nats: NatsConnection, source: string, order: PlaceOrder, timeoutMs: number): Promise<Order> {
  const body = toJsonString(PlaceOrderSchema, order);
  // Wait a little past the deadline, for the bridge's own answer.
  const options = { headers: headers(), timeout: timeoutMs + 500 };
  options.headers.set("Vb-Timeout-Ms", String(timeoutMs));
  options.headers.set("Vb-Deadline", String(BigInt(Date.now() + timeoutMs) * 1_000_000n));
  for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
    try {
      const reply = await nats.request(`vb.rpc.${source}.order.place`, body, options);
      const { outcome } = fromJsonString(OrderReplySchema, reply.string(), LENIENT);
      if (outcome.case === "result") return outcome.value;
      const problem = `${outcome.value?.code}: ${outcome.value?.message}`;
      if (!outcome.value?.retryable) throw new Error(problem);
      console.error(`attempt ${attempt}: ${problem}`);
    } catch (error) {
      // No reply, no router or a lost connection. The order may have been placed; asking again finds out.
      if (!(error instanceof TimeoutError || error instanceof RequestError)) throw error;
      console.error(`attempt ${attempt}: ${error.message}`);
    }
    await pause(Math.min(100 * 2 ** attempt, 5000));
  }
  throw new Error(`${order.clientOrderId} may or may not have been placed: run this again with the same --id`);
}

async function main(): Promise<void> {
  const { positionals, values } = parseArgs({
    allowPositionals: true,
    options: {
      id: { type: "string" },
      quantity: { type: "string" },
      price: { type: "string" },
      side: { type: "string", default: "buy" },
      "timeout-ms": { type: "string", default: "5000" },
    },
  });
  const [source, symbol] = positionals;
  const { id, side, quantity, price } = values;
  const timeoutMs = Number(values["timeout-ms"]);
  if (!(source && symbol && id && quantity && price && timeoutMs > 0)) throw new Error(USAGE);

  const url = new URL(process.env.NATS_URL ?? "nats://127.0.0.1:4222");
  const nats = await connect({
    servers: url.host,
    ...(url.username && { user: decodeURIComponent(url.username), pass: decodeURIComponent(url.password) }),
    ...(url.protocol === "tls:" && { tls: {} }),
  });
  try {
    await printQuotes(nats, source, symbol);
    const request = create(PlaceOrderSchema, { clientOrderId: id, symbol, side, quantity, price });
    const order = await place(nats, source, request, timeoutMs);
    // `rejected` and `unknown` are results too: always read the state.
    console.log(`${order.clientOrderId} is ${order.state}${order.reason ? ` (${order.reason})` : ""}`);
  } finally {
    await nats.close();
  }
}

main().catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
