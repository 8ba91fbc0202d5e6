/** What the benchmark measures: a program that answers the mix on one port. */
import type { Transport } from '../../src/dns/svcb/index.js';
import { Flag, Type } from '../../src/dns/wire/constants.js';
import { ask } from '../../src/net/do53.js';
import type { Endpoint } from '../../src/net/socket/endpoint.js';
import { freePort } from '../../test/support/ports.js';
import { startProcess, type Child } from '../../test/support/processes.js';
import { toolPath } from '../../test/support/tools.js';
import type { Testbed } from '../testbed.js';

export interface Proxy {
  /** Variants of one program share the first word. */
  name: string;
  start(testbed: Testbed, transport: Transport): Promise<RunningProxy>;
}

export interface RunningProxy {
  pid: number;
  /** Where it serves the transport asked for. */
  endpoint: Endpoint;
  /** Only the sidecar has one. */
  metrics?: Endpoint;
  stop(): Promise<unknown>;
}

/** On NSD's host, where a driver reaches it. */
export async function endpointOn({ backend }: Testbed): Promise<Endpoint> {
  return { host: backend.endpoint.host, port: await freePort() };
}

/** Starts `command` on `cores`, and waits until it relays a query at `do53`. */
export async function launch(
  testbed: Testbed,
  cores: string,
  command: string[],
  do53: Endpoint,
): Promise<Child> {
  const [taskset, args] = [toolPath('taskset'), ['--cpu-list', cores, ...command]];
  // With this variable, which servers rarely have, Node would load 3 MB of certificates.
  const options = { env: { NODE_EXTRA_CA_CERTS: undefined } };
  const child = testbed.host?.start(taskset, args, options) ?? startProcess(taskset, args, options);
  await child.waitUntil(async () => (await ask(do53, testbed.zone.name, Type.SOA)).flags & Flag.AA);
  return child;
}

/** No proxy at all. NSD stays on the load's cores, so its rate is what caps every other. */
export const backendAlone: Proxy = {
  name: 'NSD alone',
  start: async ({ backend }) => ({ pid: backend.pid!, endpoint: backend.endpoint, stop: async () => {} }),
};
