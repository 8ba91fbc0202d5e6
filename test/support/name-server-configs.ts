/**
 * How each real name server is configured and started. All listen on loopback only, keep their
 * state in one folder, run as the calling user, and have no reason to contact another host.
 */
import type { Tool } from './tools.js';

export type ServerKind = 'nsd' | 'bind' | 'knot';

export interface ServedZone {
  name: string;
  file: string;
  /** Lines for this zone's block, in the server's own syntax. */
  config?: string;
  /** Transfer the zone from a primary, which `config` names. */
  secondary?: boolean;
}

export interface Settings {
  folder: string;
  port: number;
  zones: readonly ServedZone[];
  /** Lines for `server:` (NSD, Knot) or `options {}` (BIND). */
  options: string;
  /** Top-level text, such as keys and ACLs. It stands before the zones. */
  config: string;
}

interface Dialect {
  tool: Tool;
  args: (configFile: string) => string[];
  config: (settings: Settings) => string;
}

/** Indents every line alike, as Knot's YAML needs. */
const block = (text = '', indent = '  '): string =>
  text
    .split('\n')
    .filter((line) => line.trim())
    .map((line) => indent + line.trim())
    .join('\n');

/** BIND refuses a statement given twice, so a default yields to the caller's. */
const unlessSet = (defaults: string[], options: string): string =>
  defaults.filter((line) => !new RegExp(`(^|[\\s;])${line.split(' ')[0]}\\s`).test(options)).join('\n  ');

const nsd = ({ folder, port, zones, options, config }: Settings): string => `
server:
  ip-address: 127.0.0.1@${port}
  ip-address: ::1@${port}
  username: ""
  chroot: ""
  database: ""
  zonesdir: "${folder}"
  pidfile: "${folder}/nsd.pid"
  zonelistfile: "${folder}/zone.list"
  xfrdfile: "${folder}/xfrd.state"
  xfrdir: "${folder}"
  server-count: 1
  verbosity: 1
  rrl-ratelimit: 0
  rrl-whitelist-ratelimit: 0
  # To fill the usual tables would take most of its start. A later line outranks these.
  rrl-size: 10007
  xfrd-tcp-max: 8
  xfrd-tcp-pipeline: 8
${block(options)}
remote-control:
  control-enable: no
${config}
${zones.map(({ name, file, config }) => `zone:\n  name: "${name}"\n  zonefile: "${file}"\n${block(config)}`).join('\n')}
`;

const BIND_DEFAULTS = ['recursion no;', 'notify no;', 'dnssec-validation no;', 'session-keyfile none;'];

const bind = ({ folder, port, zones, options, config }: Settings): string => `
options {
  directory "${folder}";
  pid-file none;
  port ${port};
  listen-on port ${port} { 127.0.0.1; };
  listen-on-v6 port ${port} { ::1; };
  ${unlessSet(BIND_DEFAULTS, options)}
${block(options)}
};
controls { };
// Should a test turn recursion on, the root servers that BIND knows are this server alone.
zone "." { type hint; file "loopback.hints"; };
${config}
${zones.map(({ name, file, config = '', secondary }) => `zone "${name}" { type ${secondary ? 'secondary' : 'primary'}; file "${file}"; ${config} };`).join('\n')}
`;

const knot = ({ folder, port, zones, options, config }: Settings): string => `
server:
  rundir: "${folder}"
  listen: [127.0.0.1@${port}, ::1@${port}]
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
${block(options)}
database:
  storage: "${folder}"
log:
  - target: stderr
    any: info
${config}
zone:
${zones.map(({ name, file, config }) => `  - domain: "${name}"\n    file: "${file}"\n    zonefile-sync: -1\n${block(config, '    ')}`).join('\n')}
`;

export const DIALECTS: Record<ServerKind, Dialect> = {
  nsd: { tool: 'nsd', args: (file) => ['-d', '-c', file], config: nsd },
  bind: { tool: 'named', args: (file) => ['-g', '-n', '1', '-c', file], config: bind },
  knot: { tool: 'knotd', args: (file) => ['-c', file], config: knot },
};

export const LOOPBACK_HINTS = '. 3600 NS root.test.\nroot.test. 3600 A 127.0.0.1\n';
