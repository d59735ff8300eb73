// `npm run bench` runs every section, and `npm run bench -- frames heap` only those.
import { cpus, loadavg } from "node:os";
import { printTable } from "./rig/figures.ts";
import { bytes } from "./sections/bytes.ts";
import { capacity } from "./sections/capacity.ts";
import { compaction } from "./sections/compaction.ts";
import { failover } from "./sections/failover.ts";
import { frames } from "./sections/frames.ts";
import { heap } from "./sections/heap.ts";
import { latency } from "./sections/latency.ts";
import { live } from "./sections/live.ts";
import { parts } from "./sections/parts.ts";
import { phone } from "./sections/phone.ts";
import { prewarm } from "./sections/prewarm.ts";
import { benchQueries } from "./sections/queries.ts";
import { reports } from "./sections/reports.ts";
import { reserve } from "./sections/reserve.ts";
import { scale } from "./sections/scale.ts";
import { size } from "./sections/size.ts";
import { tools } from "./sections/tools.ts";
import { turns } from "./sections/turns.ts";
import { versus } from "./sections/versus.ts";
import { wholeCall } from "./sections/whole-call.ts";
import { writes } from "./sections/writes.ts";

const queries = async (): Promise<void> => printTable("Rows that D1 reads.", await benchQueries());

const SECTIONS = new Map(
  Object.entries({
    frames,
    parts,
    latency,
    call: wholeCall,
    capacity,
    heap,
    turns,
    writes,
    size,
    compaction,
    prewarm,
    failover,
    phone,
    live,
    tools,
    bytes,
    queries,
    reports,
    scale,
    reserve,
    versus,
  }),
);

const names = process.argv.length > 2 ? process.argv.slice(2) : [...SECTIONS.keys()];
const unknown = names.find((name) => !SECTIONS.has(name));
if (unknown !== undefined || process.platform !== "linux") {
  const known = [...SECTIONS.keys()].join(", ");
  console.error(
    unknown ? `There is no section "${unknown}". Choose from: ${known}.` : "This needs Linux's /proc.",
  );
  process.exit(1);
}

console.log(`${cpus().length} × ${cpus()[0]?.model}, Node ${process.version}, load ${loadavg()[0]}.`);
console.log(
  "A ratio is the median of interleaved rounds, with its quartiles, unless its column says otherwise.",
);
for (const name of names) {
  const start = performance.now();
  await SECTIONS.get(name)?.();
  console.log(`\n(${name}: ${((performance.now() - start) / 1000).toFixed(0)} s)`);
}
