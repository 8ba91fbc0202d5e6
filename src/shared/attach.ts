/** What the main thread's firewall rules and the workers' sockets must agree on, when attached. */
import { isIPv6, parseEndpoint, type Endpoint } from '../net/socket/endpoint.js';

/** Each attached sidecar of a host has a berth, which gives its queues, marks and chains their numbers. */
export const BERTHS = 16;
const FIRST_QUEUE = 53_000;
const NUMBERS_A_BERTH = 300;

/** The queue after the workers' is bound for as long as the berth's sidecar lives, and gets no packet. */
export const BERTH_HOLDER = NUMBERS_A_BERTH - 1;
export const queueOf = (berth: number, worker: number): number =>
  FIRST_QUEUE + berth * NUMBERS_A_BERTH + worker;

/** A worker renews its lease with a datagram that has its mark, which a rule notes and drops. */
export const leaseMark = (berth: number, worker: number): number => 0x4453_0000 + (berth << 8) + worker;
export const LEASE_PORT = 9;
export const LEASE_SECONDS = 1;

/** Of connections from a client's address, and the number of the routing table that keeps them on the host. */
export const CLIENT_MARK = 0x2035;

/** A query and its reply meet at the worker in whose range the low byte of their ID lies. */
export function idRange(worker: number, workers: number): [lowest: number, highest: number] {
  return [Math.ceil((256 * worker) / workers), Math.ceil((256 * (worker + 1)) / workers) - 1];
}

export type Family = 4 | 6;

export function byFamily(addresses: readonly string[]): [Family, Endpoint[]][] {
  const endpoints = addresses.map((address) => parseEndpoint(address));
  return ([4, 6] as const)
    .map((family): [Family, Endpoint[]] => [
      family,
      endpoints.filter(({ host }) => isIPv6(host) === (family === 6)),
    ])
    .filter(([, own]) => own.length > 0);
}
