/** What `dts-sidecar record` does. */
import { servesEncrypted } from '../config/encryption.js';
import { DEFAULT_SIGNAL_TTL } from '../config/identities.js';
import { loadSettings } from '../config/settings.js';
import { UsageError } from '../config/usage-error.js';
import { formatNs2Record, formatSvcb, warnUnlessSendable, type Weights } from '../dns/svcb/index.js';
import { isTransport, MAX_WEIGHT } from '../dns/svcb/oots.js';
import { parseDecimal, quoted } from '../dns/wire/rdata-text.js';
import { parseTtl } from '../dns/wire/zone-text.js';
import { readArgument } from './argument.js';
import { proposeSignal } from './proposal.js';
import { sourcesOf, type SettingsOptions } from './settings-options.js';

export interface RecordOptions extends SettingsOptions {
  weights?: string;
  ttl?: string;
  tlsa?: boolean;
  addressHints?: boolean;
  ports?: boolean;
  readable?: boolean;
}

function parseWeights(text: string): Partial<Weights> {
  const weights: Partial<Weights> = {};
  for (const item of text.split(',').filter(Boolean)) {
    const [transport, weight = ''] = item.trim().split(/[:=]/);
    if (!isTransport(transport))
      throw new Error(`${quoted(transport)} is not a transport; use do53, dot, doh or doq`);
    weights[transport] = parseDecimal(weight, `the weight for ${transport}`, MAX_WEIGHT);
  }
  return weights;
}

export function printRecord(options: RecordOptions): void {
  const { tlsa = false, addressHints = false, ports = false } = options;
  const weights = readArgument('--weights', () => parseWeights(options.weights ?? ''));
  const ttl = readArgument('--ttl', () => parseTtl(options.ttl ?? String(DEFAULT_SIGNAL_TTL)));
  const settings = loadSettings(sourcesOf(options));
  const { config, identities, ns2Records, ns2Codes } = settings;
  if (identities.length === 0)
    throw new UsageError('there is no identity to print a record for; pass --identity');
  const spelling = options.readable ? 'readable' : 'portable';
  const warn = (message: string): void => console.error(`warning: ${message}`);

  // Without listeners of its own to describe, the sidecar may still have own records or NS2 records to show.
  const hasListeners = servesEncrypted(config);
  const hasOthers = ns2Records.length > 0 || identities.some(({ own }) => own);
  const proposed =
    hasListeners || !hasOthers
      ? readArgument('record', () => proposeSignal(settings, { weights, tlsa, addressHints, ports }, warn))
      : undefined;
  if (proposed) warnUnlessSendable(identities[0].owner, proposed, warn);
  else for (const { owner, own } of identities) if (own) warnUnlessSendable(owner, own.records, warn);
  const lines = identities.flatMap(({ owner, own }) =>
    (proposed ?? own?.records ?? []).map(
      (svcb) =>
        `${owner} ${ttl} IN SVCB ${formatSvcb(svcb, { spelling, codes: { tlsa: config.hints['tlsa-key'] } })}`,
    ),
  );
  console.log(
    [...lines, ...ns2Records.map((record) => formatNs2Record(record, { spelling, codes: ns2Codes }))].join(
      '\n',
    ),
  );
}
