/** Whether the running sidecar sends the hint that this configuration and the servers' present data call for. */
import type { Config } from '../../config/schema.js';
import type { IdentitySignal } from '../../control/signals/identity-signal.js';
import { Option, Type } from '../../dns/wire/constants.js';
import { findRRset } from '../../dns/wire/message.js';
import { ask } from '../../net/do53.js';
import type { Endpoint } from '../../net/socket/endpoint.js';
import { makePeer } from '../../net/socket/peer.js';
import { PrefixList } from '../../net/socket/prefix-list.js';
import { about, type Finding } from './finding.js';

const sorted = (rdata: Buffer[]): string =>
  rdata
    .map((bytes) => bytes.toString('hex'))
    .sort()
    .join();

function isWithheld(source: IdentitySignal): boolean {
  try {
    source.compose(Date.now() / 1000, new Set());
    return false;
  } catch {
    return true;
  }
}

/**
 * `zone` lists the identity. Nothing is found if the signal is
 * withheld or the listener does not answer, each of which is a finding of its own.
 */
export async function examineHint(
  listener: Endpoint,
  source: IdentitySignal,
  zone: string,
  config: Config,
): Promise<Finding[]> {
  const { ok, warning, fault } = about(source.name);
  const options = [{ code: Option.SIGNAL_REQUEST, data: Buffer.alloc(0) }];
  if (isWithheld(source)) return [];
  let client = listener;
  // It sends nothing: this is how the connection's own address is learned.
  const preamble = (_: string, local: Endpoint): undefined => void (client = local);
  const attached = config.attach.length > 0;
  // Attached, only UDP carries a hint, and signatures might leave it no room there.
  const way = attached ? ({ only: 'udp', dnssec: false } as const) : ({ only: 'tcp' } as const);
  const reply = await ask(listener, zone, Type.NS, { ...way, options, preamble }).catch(() => undefined);
  if (!reply?.answers.length) return [];
  if (new PrefixList(config.hints.except).has(makePeer(client, listener)))
    return [
      warning(
        'hint-untested',
        `hints.except covers ${client.host}, so doctor gets no hint`,
        'run "dts-sidecar probe" from another host',
      ),
    ];
  const [{ owner, rdata }] = source.parts;
  const sent = findRRset(reply.additionals, owner, Type.SVCB).records.map((record) => record.rdata);
  const remedy =
    'start the sidecar, or if it runs send it SIGHUP, so that it reads this configuration and the zone again; then read its log';
  if (sent.length === 0)
    return [fault('hint-missing', `the sidecar's reply for ${zone} has no hint`, remedy)];
  if (sorted(sent) !== sorted(rdata))
    return [warning('hint-stale', 'the hint is not the present signal', remedy)];
  const note = attached ? '; plain TCP carries none, since it goes straight to the server' : '';
  return [ok('hint', `the sidecar's reply for ${zone} has the hint${note}`)];
}
