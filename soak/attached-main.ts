/**
 * The attached phase. This program is the client, and NSD and the sidecar are beyond a veth pair. It takes
 * a Size and prints AttachedFindings, both as JSON.
 */
import { randomInt } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { runOn, serveOn, type HostedSidecar } from '../test/support/hosted.js';
import { CLIENT_NETWORK, linkServer, SERVER_ADDRESSES } from '../test/support/veth-client.js';
import { waitFor } from '../test/support/waiting.js';
import type { AttachedFindings } from './attached.js';
import type { Habits } from './client.js';
import { IMPATIENT_MS, PATIENT_MS, underLoad } from './load.js';
import { learnAnswers, realNames, realZone } from './real-zone.js';
import { count } from './report.js';
import { PATIENT, WORKERS, type Size } from './settings.js';
import { Tally } from './tally.js';

const WORKER_FAULTS = fileURLToPath(new URL('../test/support/worker-faults.js', import.meta.url));
const LEAD_ANSWERS = 1000;
const MIN_HINTED_SHARE = 0.9;
const STEP_TIMEOUT_MS = 120_000;

const size = JSON.parse(process.argv[2]) as Size;
const host = await linkServer();
const [address] = SERVER_ADDRESSES;
const [do53, dot] = [53, 853].map((port) => ({ host: address, port }));
await serveOn(host, 'nsd', realZone(), [address]);
const answer = await learnAnswers(do53, `${CLIENT_NETWORK}.1`);

const settings = {
  attach: address,
  workers: WORKERS,
  dot: { listen: `${address}:${dot.port}` },
  limits: PATIENT.limits,
};
const attach = (): Promise<HostedSidecar> => runOn(host, settings, { node: ['--import', WORKER_FAULTS] });
let sidecar = await attach();
const findings: AttachedFindings = { tallies: [], checks: [] };

function crowd(protocol: Habits['protocol'], clients: number, timeoutMs: number): Habits[] {
  const source = (): string => `${CLIENT_NETWORK}.${randomInt(2, 255)}`;
  return Array<Habits>(clients).fill({
    protocol,
    timeoutMs,
    source,
    answer,
    names: realNames,
    queries: 500,
    window: 16,
  });
}

async function more(tally: Tally, outcome: 'hinted' | 'plain', answers = LEAD_ANSWERS): Promise<void> {
  const goal = tally.counts[outcome] + answers;
  const what = `${answers} ${outcome} answers`;
  await waitFor(() => tally.counts[outcome] >= goal || tally.wrong > 0, { timeoutMs: STEP_TIMEOUT_MS, what });
}

/** `work` sees the UDP clients' tally. Plain TCP never passes the sidecar, so it may lose nothing. */
async function phase(
  name: string,
  timeoutMs: number,
  work: (udp: Tally) => Promise<void>,
  withDot = false,
): Promise<Tally> {
  const [udp, streams] = [new Tally(), new Tally()];
  await underLoad(do53, crowd('tcp', 1, PATIENT_MS), streams, () =>
    underLoad(dot, crowd('dot', withDot ? 2 : 0, PATIENT_MS), streams, () =>
      underLoad(do53, crowd('udp', 4, timeoutMs), udp, () => work(udp)),
    ),
  );
  const all = new Tally().add(udp).add(streams);
  findings.tallies.push([`Attached: ${name}`, all]);
  if (all.wrong > 0) findings.checks.push([`Attached, ${name}: wrong replies`, all.firstWrong, false]);
  if (streams.missed > 0)
    findings.checks.push([`Attached, ${name}: unanswered on streams`, count(streams.missed), false]);
  console.error(`attached, ${name}: ${count(all.queries)} queries in ${udp.seconds.toFixed(1)} s`);
  return udp;
}

const until = (condition: () => Promise<boolean>): Promise<unknown> =>
  sidecar.child.waitUntil(condition, STEP_TIMEOUT_MS);
const isWhole = async (): Promise<boolean> =>
  (await sidecar.metric('dts_workers')) === WORKERS && (await sidecar.isReady());

/** Strikes, and resolves when the fault is over. */
type Fault = (udp: Tally) => Promise<void>;

/** The sidecar may mend this before any bare reply arrives, so its own `counter` shows that it was struck. */
function passing(counter: string, strike: () => unknown): Fault {
  return async () => {
    const before = await sidecar.metric(counter);
    await strike();
    await until(async () => (await sidecar.metric(counter)) > before);
  };
}

/** This lasts until `mend`, so bare replies must arrive meanwhile. */
function lasting(strike: () => unknown, mend: () => unknown): Fault {
  return async (udp) => {
    await strike();
    await more(udp, 'plain');
    await mend();
  };
}

/** Hints must come back after each fault. */
async function withstand(name: string, fault: Fault, lossless = false): Promise<void> {
  const repeat = async (udp: Tally): Promise<void> => {
    await more(udp, 'hinted');
    for (let done = 0; done < size.workerFaults; done++) {
      await fault(udp);
      await until(isWhole);
      await more(udp, 'hinted');
    }
  };
  const { missed, counts } = await phase(name, lossless ? PATIENT_MS : IMPATIENT_MS, repeat, lossless);
  const figure = `${count(missed)} unanswered in ${size.workerFaults}; ${count(counts.plain)} bare replies`;
  findings.checks.push([`Attached, ${name}`, figure, !lossless || missed === 0]);
}

const steady = await phase('steady', PATIENT_MS, (udp) => more(udp, 'hinted', size.floodQueries / 2), true);
const hinted = steady.counts.hinted / steady.queries;
findings.checks.push([
  'Attached, steady',
  `${count(steady.missed)} unanswered; ${(100 * hinted).toFixed(1)}% hinted`,
  steady.missed === 0 && hinted >= MIN_HINTED_SHARE,
]);

await withstand(
  'rules flushed',
  passing('dts_attach_repairs_total', () => host.run('iptables', ['-t', 'raw', '-F'])),
  true,
);
// This replaces the table, and the kernel empties every queue when a table's hook goes.
await withstand(
  'firewall reloaded',
  passing('dts_attach_repairs_total', () => host.run('iptables-restore', [], { input: '*raw\nCOMMIT\n' })),
);
await withstand(
  'frozen',
  lasting(
    () => sidecar.child.signal('SIGSTOP'),
    () => sidecar.child.signal('SIGCONT'),
  ),
);
await withstand(
  'worker hung',
  passing('dts_worker_restarts_total', () => sidecar.child.signal('SIGWINCH')),
);
await withstand(
  'killed',
  lasting(
    () => sidecar.child.kill(),
    async () => (sidecar = await attach()),
  ),
);

const { status } = await sidecar.child.stop();
const left = (await host.run('iptables-save', [])).split('\n').filter((line) => line.includes('DTS')).length;
findings.checks.push([
  'Attached, after SIGTERM',
  `status ${status}; ${left} rules left`,
  status === 0 && left === 0,
]);
await host.remove();
console.log(JSON.stringify(findings));
