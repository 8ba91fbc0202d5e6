/** Floods that aim at the sidecar's tables: random names for the zone table, random networks for the rate limit. */
import { peakPerSecond } from '../test/support/peak-rate.js';
import type { Habits } from './client.js';
import { PATIENT_MS, resolvers, SCATTERED, VICTIM } from './load.js';
import type { MemorySample } from './memory.js';
import { floodNames } from './questions.js';
import { count, type Report } from './report.js';
import type { Rig } from './rig.js';
import { LOOKUPS_PER_SECOND, RATE_LIMITED, RESPONSES_PER_SECOND, type Size } from './settings.js';

/** The pacer makes up for a tenth of a second of idleness, and a busy backend reads a few look-ups late. */
const MAX_LOOKUPS_IN_A_SECOND = 1.1 * LOOKUPS_PER_SECOND + 5;

async function flood(rig: Rig, name: string, crowd: Habits[], size: Size, report: Report): Promise<void> {
  const memory: MemorySample[] = [];
  const sample = (): number => memory.push({ queries: rig.queries, bytes: rig.residentBytes });
  const startedAtMs = Date.now();
  const { missed } = await rig.phase(name, crowd, (tally) => rig.answers(tally, size.floodQueries, sample));
  const lookups = rig.lookupTimesMs.filter((atMs) => atMs >= startedAtMs);
  const peak = peakPerSecond(lookups);
  const during = `under ${name.toLowerCase()}`;
  report.check(`Unanswered ${during}`, count(missed), missed === 0);
  report.check(
    `Background queries ${during}`,
    `${count(lookups.length)}; ${peak} in the busiest second (limit ${LOOKUPS_PER_SECOND}, and a burst of 10%)`,
    peak <= MAX_LOOKUPS_IN_A_SECOND,
  );
  report.checkMemory(during, memory);
}

export async function floodSubdomains(rig: Rig, size: Size, report: Report): Promise<void> {
  await flood(rig, 'Random subdomains', resolvers(floodNames, PATIENT_MS), size, report);
  await rig.phase('Random subdomains: a reload', resolvers(floodNames, PATIENT_MS), async (tally) => {
    await rig.answers(tally, size.floodQueries / 20);
    await rig.configure({});
    const ready = await rig.sidecar.isReady();
    report.check('Ready after a reload amid random subdomains', ready ? 'yes' : 'no', ready);
  });
}

/** Meanwhile one network is over the limit, and the flood must not make the sidecar forget that. */
export async function floodPrefixes(rig: Rig, size: Size, report: Report): Promise<void> {
  await rig.configure(RATE_LIMITED);
  const { answered, seconds, counts } = await rig.phase('One network over its limit', [VICTIM], () =>
    flood(rig, 'Random prefixes', SCATTERED, size, report),
  );
  // A second's worth may come as a burst.
  const allowed = RESPONSES_PER_SECOND * (seconds + 1);
  report.check(
    'Answers to the network over its limit',
    `${count(answered)} in ${count(seconds)} s (limit ${RESPONSES_PER_SECOND} a second); ${count(counts.slipped)} slipped`,
    answered <= allowed && counts.slipped > 0,
  );
}
