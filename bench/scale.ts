/**
 * `npm run bench:scale [-- --zones 1000,20000:20000] [--seconds 1] [--starts 3]`: the sidecar, with one
 * worker, before NSD with ever more zones. A size has an identity for every ten zones, or as many as
 * follow its colon. It prints Markdown tables, and fails unless idling is cheap, a query's cost is
 * flat, memory is linear, zones are learned soon and the backend is not flooded.
 */
import { availableParallelism, cpus } from 'node:os';
import { parseArgs } from 'node:util';
import {
  measureBackendLoad,
  measureLearning,
  QUERIES_PER_SECOND,
  TRAFFIC_SECONDS,
  type BackendLoad,
} from './scale-cold.js';
import { measureService, type LoadName, type Service } from './scale-measure.js';
import { startProvider, type Scale } from './scale-zones.js';
import { median } from './statistics.js';

type ColdStart = BackendLoad & { hintedDenials: number };

const ZONES_PER_IDENTITY = 10;
const MAX_ZONES = 2_000_000;
const COLD_SCALE: Scale = { zones: 20_000, identities: 20_000 };
/**
 * A large table misses the cache. Saturated, NSD's own does too: the rate falls, and each batch shares its
 * cost among fewer queries. A cost that grew with the zones would be far beyond either limit.
 */
const MAX_COST_RATIO = { even: 1.35, saturated: 2 };
/** Tables and heaps grow by doubling. */
const MAX_MEMORY_RATIO = 2;
/** With fewer zones, the heap's own ups and downs hide what a zone costs. */
const MIN_ZONES_FOR_MEMORY = 100_000;
const MIN_HINTED_SHARE = 0.999;
const MIN_HINTED_DENIALS = 0.99;
const maxIdleShare = (identities: number): number => (identities <= 20_000 ? 0.03 : 0.1);
/** The documented rates of look-ups. A quarter more allows for bursts, health checks and the relay's pauses. */
const MAX_ZONE_LOOKUPS = 1.25 * 5000;
const MAX_FLOOD_LOOKUPS = 1.25 * 100;
const MAX_SIGNAL_LOOKUPS = (1.25 * COLD_SCALE.identities) / 30;

const { values } = parseArgs({
  options: {
    zones: { type: 'string', default: '100,20000:20000,100000,1000000' },
    // The rounds then span the 45 s in which every signal in use is refreshed.
    seconds: { type: 'string', default: '1' },
    starts: { type: 'string', default: '3' },
  },
});
const scales = values.zones
  .split(',')
  .map((size): Scale => {
    const [zones, identities = Math.ceil(zones / ZONES_PER_IDENTITY)] = size.split(':').map(Number);
    return { zones, identities };
  })
  .sort((a, b) => a.zones - b.zones);
const [seconds, starts] = [Number(values.seconds), Number(values.starts)];
const numbers = [...scales.flatMap(({ zones, identities }) => [zones, identities]), seconds, starts];
if (!numbers.every((value) => Number.isInteger(value) && value > 0 && value <= MAX_ZONES)) {
  console.error(
    `--zones takes whole numbers up to ${MAX_ZONES}, such as 100,20000:20000, and --seconds and --starts take one`,
  );
  process.exit(2);
}

const progress = (step: string): void => console.error(`${Math.round(process.uptime())} s: ${step}`);
const whole = (value: number): string => Math.round(value).toLocaleString('en-US');
const percent = (share: number, digits = 1): string => (100 * share).toFixed(digits);
const mean = (all: number[]): number => all.reduce((sum, value) => sum + value) / all.length;
const withRange = (middle: number, all: number[], show: (value: number) => string): string =>
  `${show(middle)} (${show(Math.min(...all))} to ${show(Math.max(...all))})`;

function printTable<Row>(rows: Row[], columns: Record<string, (row: Row, index: number) => string>): void {
  const heads = Object.keys(columns);
  const body = rows.map((row, index) => heads.map((head) => columns[head](row, index)));
  for (const cells of [heads, heads.map(() => '--:'), ...body]) console.log(`| ${cells.join(' | ')} |`);
}

function judge(subject: string, faults: Record<string, boolean | undefined>): void {
  for (const [fault, found] of Object.entries(faults)) {
    if (!found) continue;
    console.error(`FAILED ${subject}: ${fault}`);
    process.exitCode = 1;
  }
}

function reportService(rows: Service[]): void {
  console.log('\nIdle, and in service with every zone known.\n');
  const [base] = rows;
  const bytesPerZone = (row: Service): number =>
    (row.residentBytes - base.residentBytes) / (row.zones - base.zones);
  const costRatios = (row: Service, load: LoadName): number[] =>
    row.microsPerQuery[load].map((micros, round) => micros / base.microsPerQuery[load][round]);
  const cost =
    (load: LoadName) =>
    (row: Service): string => {
      const ratios = costRatios(row, load);
      const times =
        row === base ? '' : `; x ${withRange(median(ratios), ratios, (ratio) => ratio.toFixed(2))}`;
      return median(row.microsPerQuery[load]).toFixed(1) + times;
    };
  const costsMore = (row: Service, load: LoadName): boolean =>
    !(median(costRatios(row, load)) <= MAX_COST_RATIO[load]);
  printTable(rows, {
    Zones: ({ zones }) => whole(zones),
    Identities: ({ identities }) => whole(identities),
    'Ready after, s': ({ readySeconds }) => whole(readySeconds),
    'Idle, % of a core': ({ idleShares }) => withRange(mean(idleShares), idleShares, percent),
    'Worker µs a query, at an even rate': cost('even'),
    'Worker µs a query, saturated': cost('saturated'),
    'Other threads under load, % of a core': ({ backgroundShare }) => percent(backgroundShare, 0),
    'Hinted, %': ({ hintedShare }) => percent(hintedShare),
    'Memory, MiB': ({ residentBytes }) => whole(residentBytes / 2 ** 20),
    'Added bytes/zone': (row) => (row === base ? '' : whole(bytesPerZone(row))),
  });
  const yardstick = rows.slice(1).find(({ zones }) => zones >= MIN_ZONES_FOR_MEMORY);
  for (const row of rows) {
    judge(`at ${whole(row.zones)} zones`, {
      'idling costs too much': !(mean(row.idleShares) < maxIdleShare(row.identities)),
      'a query costs more than with few zones': costsMore(row, 'even') || costsMore(row, 'saturated'),
      'memory grows faster than the zones':
        yardstick &&
        row.zones > yardstick.zones &&
        bytesPerZone(row) > MAX_MEMORY_RATIO * bytesPerZone(yardstick),
      'replies lack their hints': !(row.hintedShare >= MIN_HINTED_SHARE),
    });
  }
}

function reportColdStarts(rows: ColdStart[]): void {
  console.log(
    `Cold starts with ${whole(COLD_SCALE.zones)} zones and identities, at ${whole(QUERIES_PER_SECOND)} queries a second.\n`,
  );
  printTable(rows, {
    Start: (_, index) => whole(index + 1),
    [`Denials hinted after ${TRAFFIC_SECONDS} s, %`]: ({ hintedDenials }) => percent(hintedDenials, 2),
    'Peak signal look-ups/s': ({ signalLookups }) => whole(signalLookups),
    'Peak zone look-ups/s': ({ zoneLookups }) => whole(zoneLookups),
    'Peak zone look-ups/s in a flood': ({ floodLookups }) => whole(floodLookups),
  });
  for (const [index, row] of rows.entries()) {
    judge(`in cold start ${index + 1}`, {
      'denials lack their hints': !(row.hintedDenials >= MIN_HINTED_DENIALS),
      'signal look-ups pass their limit': row.signalLookups > MAX_SIGNAL_LOOKUPS,
      'zone look-ups pass their limit': row.zoneLookups > MAX_ZONE_LOOKUPS,
      'a flood of names reaches the backend as look-ups': row.floodLookups > MAX_FLOOD_LOOKUPS,
    });
  }
}

console.log(`${availableParallelism()} cores of ${cpus()[0].model}, Node ${process.versions.node}.\n`);
const cold = await startProvider(COLD_SCALE);
const coldStarts: ColdStart[] = [];
while (coldStarts.length < starts) {
  progress(`cold start ${coldStarts.length + 1}`);
  coldStarts.push({ hintedDenials: await measureLearning(cold), ...(await measureBackendLoad(cold)) });
}
await cold.nsd.kill();
reportColdStarts(coldStarts);

progress('loading NSD');
const providers = await Promise.all(scales.map(startProvider));
reportService(await measureService(providers, seconds, progress));
await Promise.all(providers.map(({ nsd }) => nsd.kill()));
progress('done');
