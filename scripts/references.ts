/** The files that are written from the code's own declarations. `npm run references` saves them, and a test keeps them current. */
import { format, resolveConfig } from 'prettier';
import { stringify } from 'yaml';
import { settingsOf, settingsTree, type SchemaNode } from '../src/config/json-schema.js';
import { RESTART_SETTINGS, settingAt } from '../src/config/restart.js';
import { configSchema } from '../src/config/schema.js';
import { families, LATENCY, MAX_IDENTITY_SERIES } from '../src/control/metrics/families.js';
import { LATENCY_BOUNDS_MS } from '../src/shared/counters.js';
import { DROP_REASONS, FAILURES, LIMITS, SKIP_REASONS, UNEDITED_REASONS } from '../src/shared/outcomes.js';

const NOTICE = 'Written by "npm run references" from the code; do not edit.';
const code = (text: string): string => `\`${text}\``;
const flow = (value: unknown): string =>
  stringify(value, { collectionStyle: 'flow', flowCollectionPadding: false }).trim();

const TREE = settingsTree();
// The schema leaves out the default of any value that is converted on the way in.
for (const [path, node] of settingsOf(TREE)) node.default = settingAt(configSchema.parse({}), path.join('.'));

function table(head: string[], rows: string[][]): string {
  return [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

function valuesOf(node: SchemaNode): string {
  if (node.items) return node.items.enum ? `list of ${valuesOf(node.items)}` : 'list';
  if (node.enum) return node.enum.map(code).join(', ');
  return node.type === 'integer'
    ? `${node.minimum} to ${node.maximum}`
    : node.type === 'boolean'
      ? 'true, false'
      : 'text';
}

function settingRows(name: string, node: SchemaNode): string[][] {
  const restart = RESTART_SETTINGS.includes(name) ? ' Needs a restart.' : '';
  const initial = node.default === undefined || flow(node.default) === '[]' ? '' : code(flow(node.default));
  const entries = Object.entries(node.items?.properties ?? {});
  return [
    [
      code(name),
      [valuesOf(node), node.also?.words ?? []].flat().join('; or '),
      initial,
      `${node.description}${restart}`,
    ],
    ...entries.flatMap(([key, child]) => settingRows(`${name}[].${key}`, child)),
  ];
}

function settingsPage(): string {
  const rows = settingsOf(TREE).flatMap(([path, node]) => settingRows(path.join('.'), node));
  return `<!-- ${NOTICE} -->

# Settings

Flags override \`DTS_*\` environment variables, which override the YAML file. \`dts-sidecar check\` validates
all three and prints the result. [deploy/dts.sample.yaml](../deploy/dts.sample.yaml) is an annotated sample,
and [deploy/dts.schema.json](../deploy/dts.schema.json) a JSON Schema for editors.

- A variable's name is the setting's in capitals, with \`_\` for \`.\` and \`-\`: \`DTS_HINTS_MAX_UDP_SIZE=1400\`.
  A list is values between commas, or YAML in brackets. A flag or variable replaces the file's whole list.
- A single value stands for a list of one, and a lone address or name for the entry that has only that.
- A text with commas is several items: \`--listen 192.0.2.1,192.0.2.2\`. \`DTS_CONFIG\` names the file.
- An address is \`192.0.2.1:53\` or \`"[2001:db8::1]:53"\`, or as name servers write it: \`192.0.2.1@53\`, \`192.0.2.1#53\`,
  \`192.0.2.1 port 53\`. Only a backend may be a host name.
- To listen, \`53\`, \`":53"\`, \`"*:53"\` and \`any\` are all addresses of both families. \`::\` is those of IPv6 alone.
- Times take \`us\`, \`ms\`, \`s\`, \`m\`, \`h\`, \`d\` and \`w\`; sizes \`k\`, \`M\` and \`G\`, which are powers of 1024; counts \`k\` and \`M\`.
  A bare number is in the unit that the setting's name gives.
- \`yes\`, \`on\` and \`1\` are true, and \`no\`, \`off\` and \`0\` false. \`rate-limit: off\` turns that limit off.
- Names may be in any case, with or without the final dot. Paths are relative to the configuration file.
- Files may be UTF-8, UTF-16 or Latin-1, with a byte-order mark or CRLF. The configuration may have 1 MiB,
  and the identities file 64 MiB or a million names.

${table(['Setting', 'Values', 'Default', 'Meaning'], rows)}
`;
}

function metricsPage(): string {
  const reasons = (meanings: Record<string, string>): string =>
    table(
      ['Value', 'Meaning'],
      Object.entries(meanings).map(([name, meaning]) => [code(name), meaning]),
    );
  const rows = [...families(''), { ...LATENCY, type: 'histogram' }].map(({ name, type, labels, help }) => [
    code(name),
    type,
    labels.map(code).join(', '),
    help,
  ]);
  return `<!-- ${NOTICE} -->

# Metrics

\`metrics.listen\` serves three paths, without authentication:

- \`/metrics\`, in Prometheus's text format. A scrape reads shared memory, and interrupts no worker.
- \`/healthz\` answers 200 while the process runs.
- \`/readyz\` answers 200 once the listeners are up, a backend answers and each signal has been looked up, found
  or not. It answers 503, with the reason, before that, while no backend answers, and after SIGTERM.
  The first 200 after a start or an outage waits until every worker has heard of it.

No label's value comes from a query. Identities past the first ${MAX_IDENTITY_SERIES} share \`identity="other"\`, with the
worst of their values. The latency buckets are ${LATENCY_BOUNDS_MS.join(', ')} ms.

${table(['Metric', 'Type', 'Labels', 'Meaning'], rows)}

## Reasons of \`dts_hints_skipped_total\`

${reasons(SKIP_REASONS)}

## Reasons of \`dts_drops_total\`

${reasons(DROP_REASONS)}

## Reasons of \`dts_failures_total\`

${reasons(FAILURES)}

## Reasons of \`dts_attach_unedited_total\`

${reasons(UNEDITED_REASONS)}

## Limits of \`dts_limit_hits_total\`

${LIMITS.map(code).join(', ')}. [Reliability](reliability.md#limits) says what happens at each.
`;
}

/** Values for the sample, where there is no default to show. The first three are in force. */
const EXAMPLES: Record<string, unknown> = {
  listen: ['192.0.2.1:53', '[2001:db8::1]:53'],
  backends: ['127.0.0.1:5300'],
  identities: ['ns1.example.net'],
  workers: 2,
  'identities-file': 'identities.txt',
  'discovery.resolver': '127.0.0.1:5353',
  'zones.lookups-per-second': 100,
  'zones.peak-lookups-per-second': 5000,
  'health.name': 'example.net',
  'tls.certificate': 'cert.pem',
  'tls.key': 'key.pem',
  'tls.ticket-secret': 'ticket.secret',
  'dot.listen': ['192.0.2.1:853'],
  'doh.listen': ['192.0.2.1:443'],
  'doq.listen': ['192.0.2.1:853'],
  'dnstap.file': 'queries.dnstap',
  'metrics.listen': '127.0.0.1:9853',
};
const REQUIRED = Object.keys(EXAMPLES).slice(0, 3);

function sampleLines(group: SchemaNode, path: string[]): string[] {
  const indent = '  '.repeat(path.length);
  return Object.entries(group.properties ?? {}).flatMap(([key, node]) => {
    const name = [...path, key].join('.');
    const gap = path.length === 0 ? [''] : [];
    if (node.properties) return [...gap, `${indent}${key}:`, ...sampleLines(node, [...path, key])];
    const entries = Object.entries(node.items?.properties ?? {}).map(
      ([field, { description }]) => `${indent}##   ${field}: ${description}`,
    );
    const setting = `${indent}${REQUIRED.includes(name) ? '' : '# '}${key}: ${flow(EXAMPLES[name] ?? node.default ?? '')}`;
    return [...gap, `${indent}## ${node.description}`, ...entries, setting];
  });
}

function sample(): string {
  const head = [
    '# yaml-language-server: $schema=dts.schema.json',
    `## ${NOTICE}`,
    '## Every setting, with its default or else an example. Remove "# " to set one.',
  ];
  return `${[...head, ...sampleLines(TREE, [])].join('\n')}\n`;
}

/** Adds the other forms that the loader takes: one value for a list, a lone value for an entry, a blank, and other spellings. */
function forEditors({
  shorthand,
  off,
  also,
  address,
  description,
  default: initial,
  ...node
}: SchemaNode): object {
  const items = node.items && forEditors(node.items);
  const properties =
    node.properties &&
    Object.fromEntries(Object.entries(node.properties).map(([key, child]) => [key, forEditors(child)]));
  const long = { ...node, items, properties };
  const port = { type: 'integer', minimum: 1, maximum: 65535 };
  const others = [
    items,
    shorthand ? { type: 'string' } : properties && { type: 'null' },
    (address ?? (shorthand && node.properties?.[shorthand].address)) && port,
    also?.pattern && { type: 'string', pattern: also.pattern },
    also?.boolean && { type: 'boolean' },
    off && { enum: ['on', 'off', true, false] },
  ].filter(Boolean);
  return {
    description,
    default: node.properties ? undefined : initial,
    ...(others.length > 0 ? { anyOf: [long, ...others] } : long),
  };
}

export async function references(): Promise<Record<string, string>> {
  const { $schema, ...tree } = TREE as SchemaNode & { $schema: string };
  const pretty = async (filepath: string, text: string): Promise<[string, string]> => [
    filepath,
    await format(text, { ...(await resolveConfig(filepath)), filepath }),
  ];
  return Object.fromEntries([
    await pretty('docs/settings.md', settingsPage()),
    await pretty('docs/metrics.md', metricsPage()),
    await pretty('deploy/dts.sample.yaml', sample()),
    await pretty(
      'deploy/dts.schema.json',
      JSON.stringify({ $schema, $comment: NOTICE, title: 'dts-sidecar', ...forEditors(tree) }, undefined, 2),
    ),
  ]);
}
