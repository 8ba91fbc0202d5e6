/**
 * Idle and warm service at several sizes. All run at once and take turns under load, so that a host
 * whose speed drifts slows each alike, and a round compares sizes within seconds of each other.
 */
import { randomInt } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Type } from '../src/dns/wire/constants.js';
import { decodeName } from '../src/dns/wire/name.js';
import { ask } from '../src/net/do53.js';
import { formatEndpoint } from '../src/net/socket/endpoint.js';
import type { RunningSidecar } from '../test/support/sidecar.js';
import { usageOf } from './process-usage.js';
import { dnsperf, hintedShare, launch, untilReady, writeMix, writeQueries } from './scale-load.js';
import { identityName, targetName, zoneName, type Provider, type Scale } from './scale-zones.js';

const MIX_QUERIES = 500_000;
const MAX_WARMING_PASSES = 3;
const SAMPLE_SIZE = 1000;
const IDLE_SPELLS = 3;
const IDLE_SPELL_MS = 10_000;
const ROUNDS = 7;
/** Options for dnsperf. NSD can keep up with the even rate at every size. */
const LOADS = { even: '-Q 15000', saturated: '-q 200' };
export type LoadName = keyof typeof LOADS;
const RETRIES_TIMEOUT_MS = 120_000;

export interface Service extends Scale {
  readySeconds: number;
  /** Of one core, for the whole process, in each spell. */
  idleShares: number[];
  /** CPU time of the worker thread, in each round. */
  microsPerQuery: Record<LoadName, number[]>;
  /** Of one core, for all other threads. They keep fresh the signals that are in use. */
  backgroundShare: number;
  hintedShare: number;
  residentBytes: number;
}

interface Subject {
  provider: Provider;
  sidecar: RunningSidecar;
  mix: string;
  readySeconds: number;
  idleShares: number[];
  microsPerQuery: Record<LoadName, number[]>;
  workerSeconds: number;
}

async function start(provider: Provider): Promise<Subject> {
  const mix = writeMix(provider, MIX_QUERIES);
  // The other sizes write their queries before any is timed.
  await sleep(0);
  const launchedAtMs = performance.now();
  const sidecar = await launch(provider, formatEndpoint(provider.endpoint));
  await untilReady(sidecar);
  const readySeconds = (performance.now() - launchedAtMs) / 1000;
  // A look-up that was lost is repeated after readiness, and belongs to the start.
  await sidecar.child.waitUntil(
    async () => (await sidecar.metric('dts_signals', { state: 'served' })) === provider.identities,
    RETRIES_TIMEOUT_MS,
  );
  return {
    provider,
    sidecar,
    mix,
    readySeconds,
    idleShares: [],
    microsPerQuery: { even: [], saturated: [] },
    workerSeconds: 0,
  };
}

/** Starts a stopwatch. The result reads the process's CPU time since then, less `exceptSeconds`, as a share of a core. */
function watchCpu({ child }: RunningSidecar): (exceptSeconds?: number) => number {
  const cpuSeconds = (): number => {
    const { userSeconds, kernelSeconds } = usageOf(child.pid);
    return userSeconds + kernelSeconds;
  };
  const [before, startedAtMs] = [cpuSeconds(), performance.now()];
  return (exceptSeconds = 0) =>
    (1000 * (cpuSeconds() - before - exceptSeconds)) / (performance.now() - startedAtMs);
}

async function idle({ sidecar, idleShares }: Subject): Promise<void> {
  for (let spell = 0; spell < IDLE_SPELLS; spell++) {
    const share = watchCpu(sidecar);
    await sleep(IDLE_SPELL_MS);
    idleShares.push(share());
  }
}

/** An NS reply teaches the sidecar its zone at once. Look-ups would take minutes for a million. */
async function warm({ sidecar, provider: { zones } }: Subject): Promise<void> {
  const file = writeQueries(zones, (i) => `${zoneName(i)} NS`);
  for (let pass = 0; pass < MAX_WARMING_PASSES; pass++)
    if ((await dnsperf(sidecar, file, '-n 1')) === zones) return;
  throw new Error(`each of ${MAX_WARMING_PASSES} passes over the zones lost a query`);
}

async function verifyHints({ sidecar, provider: { zones, identities } }: Subject): Promise<void> {
  for (let i = 0; i < SAMPLE_SIZE; i++) {
    const zone = randomInt(zones);
    const name = `${i % 2 ? 'www' : 'nothing'}.${zoneName(zone)}`;
    const { additionals } = await ask(sidecar.endpoint, name, Type.A);
    const hints = additionals.filter(({ type }) => type === Type.SVCB);
    const found = hints.map(({ name, rdata }) => `${name} ${decodeName(rdata, 2)}`).join();
    const owed = `_dns.${identityName(zone % identities)} ${targetName(zone % identities)}`;
    if (found !== owed) throw new Error(`the reply for ${name} has the hint "${found}", not "${owed}"`);
  }
}

/** CPU seconds so far, of each thread but the main one. The first field of schedstat is nanoseconds. */
function threadSeconds(pid: number): Map<string, number> {
  const threads = readdirSync(`/proc/${pid}/task`).filter((thread) => Number(thread) !== pid);
  return new Map(
    threads.map((thread) => [
      thread,
      parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8')) / 1e9,
    ]),
  );
}

async function load(subject: Subject, name: LoadName, seconds: number): Promise<void> {
  const { sidecar, mix } = subject;
  const { pid } = sidecar.child;
  const before = threadSeconds(pid);
  const answered = await dnsperf(sidecar, mix, `-c 8 ${LOADS[name]} -l ${seconds}`);
  // The worker is the busiest of them. The others are V8's, and mostly collect the main thread's garbage.
  const spent = Math.max(
    ...[...threadSeconds(pid)].map(([thread, total]) => total - (before.get(thread) ?? 0)),
  );
  subject.workerSeconds += spent;
  subject.microsPerQuery[name].push((1e6 * spent) / answered);
}

export async function measureService(
  providers: Provider[],
  seconds: number,
  progress: (step: string) => void,
): Promise<Service[]> {
  progress('starting a sidecar for each size');
  const subjects = await Promise.all(providers.map(start));
  progress('idle');
  await Promise.all(subjects.map(idle));
  progress('teaching the zones');
  for (const subject of subjects) {
    await warm(subject);
    await verifyHints(subject);
    await subject.sidecar.countFromNow();
  }
  progress('rounds of load');
  const watches = subjects.map(({ sidecar }) => watchCpu(sidecar));
  for (let round = 0; round < ROUNDS; round++)
    for (const name of ['even', 'saturated'] as const)
      for (const subject of subjects) await load(subject, name, seconds);
  return Promise.all(
    subjects.map(
      async ({ provider, sidecar, workerSeconds, readySeconds, idleShares, microsPerQuery }, i) => {
        const service = {
          zones: provider.zones,
          identities: provider.identities,
          readySeconds,
          idleShares,
          microsPerQuery,
          backgroundShare: watches[i](workerSeconds),
          residentBytes: usageOf(sidecar.child.pid).residentBytes,
          hintedShare: await hintedShare(sidecar),
        };
        await sidecar.stop();
        return service;
      },
    ),
  );
}
