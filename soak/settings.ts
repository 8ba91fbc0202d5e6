/** The sidecar's settings in each kind of phase, and the two sizes of a run. */

export const WORKERS = 2;
export const SHORT_BACKEND_TIMEOUT_MS = 1000;
export const LOOKUPS_PER_SECOND = 100;
export const RESPONSES_PER_SECOND = 20;

/** Where nothing may be lost, no deadline is so near that a busy machine could miss it. */
export const PATIENT = {
  limits: { 'backend-timeout-ms': 20_000, 'read-timeout-ms': 20_000 },
  health: { 'interval-ms': 60_000 },
  zones: { 'lookups-per-second': LOOKUPS_PER_SECOND, max: 16_384 },
  'rate-limit': { 'responses-per-second': RESPONSES_PER_SECOND },
};

/** Where failures must be noticed. */
export const ALERT = {
  ...PATIENT,
  limits: { 'backend-timeout-ms': SHORT_BACKEND_TIMEOUT_MS },
  health: { 'interval-ms': 200 },
};

export const RATE_LIMITED = { ...PATIENT, 'rate-limit': { ...PATIENT['rate-limit'], exempt: [] } };

/** In quick succession, the first 60 or so raise memory, and they must fall into the third that is for warming up. */
export const RELOADS = 200;

export interface Size {
  /** How often a worker is crashed, how often one is hung, and how often each fault strikes when attached. */
  workerFaults: number;
  /** Each has its share of the reloads, a killed backend, faulty replies and steady load. */
  rounds: number;
  /** In all rounds together, at least. */
  queries: number;
  floodQueries: number;
  /** Multiplies what a rough neighbour sends. */
  roughness: number;
}

export const FULL: Size = {
  workerFaults: 5,
  rounds: 20,
  queries: 10_000_000,
  floodQueries: 1_000_000,
  roughness: 5,
};
export const SHORT: Size = {
  workerFaults: 1,
  rounds: 4,
  queries: 200_000,
  floodQueries: 60_000,
  roughness: 1,
};
