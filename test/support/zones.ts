/**
 * Zone files, signed with BIND's tools, and the standard set that most tests serve.
 *
 *   const zone = writeZone('shop.test', 'www A 192.0.2.80', { nameServers: ['ns1.provider.test'] });
 *   const signed = await signZone(zone, { nsec3: true });              needs(...SIGNING_TOOLS)
 *   signed.file, signed.zsk.privateFile, signed.ds, signed.anchorFile, signed.delvArgs
 *   const { provider, customer, foreign, child, all } = await standardZones();
 *   await signZone(providerZone({ signal: '1 . alpn=doq' }), { keys: provider });   a changed signal
 *
 * | Zone                | Signed | NS                      | Holds                                        |
 * |---------------------|--------|-------------------------|----------------------------------------------|
 * | provider.test       | NSEC   | ns1, ns2.provider.test  | _dns.ns1 SVCB (none for ns2), www, *.wild,   |
 * |                     |        |                         | alias CNAME, MX, big (3 kB TXT), away (cut)  |
 * | customer.test       | no     | ns1.provider.test       | www, child (cut)                             |
 * | foreign.test        | no     | ns.elsewhere.test       | www                                          |
 * | child.customer.test | no     | ns.elsewhere.test       | www                                          |
 *
 * Every name server's address is on loopback, so a resolver that follows one stays on this machine.
 */
import { copyFileSync, existsSync, mkdtempSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { rename } from 'node:fs/promises';
import { join, parse } from 'node:path';
import { tempFile, tempFolder } from './temp-folders.js';
import { runOk } from './tools.js';

export const SIGNING_TOOLS = ['dnssec-keygen', 'dnssec-signzone', 'dnssec-dsfromkey'] as const;

export const IDENTITY = 'ns1.provider.test';
export const SIGNAL_OWNER = `_dns.${IDENTITY}.`;
/** `oots="do53:100,dot:50"`, in the generic form that every server reads. */
export const SIGNAL = String.raw`1 . alpn="dot" key12="\004do53\100\003dot\050"`;

export interface Zone {
  /** Without the final dot. */
  name: string;
  file: string;
}

export interface ZoneOptions {
  /** Default: ns1.provider.test. */
  nameServers?: readonly string[];
  /** Default: 3600. */
  ttl?: number;
  serial?: number;
}

/** `records` is zone file text relative to `name`. The SOA and the apex NS RRset are added. */
export function writeZone(name: string, records = '', options: ZoneOptions = {}): Zone {
  const { nameServers = [IDENTITY], ttl = 3600, serial = 1 } = options;
  const absolute = (host: string): string => host.replace(/\.?$/, '.');
  const lines = [
    `$ORIGIN ${absolute(name)}`,
    `$TTL ${ttl}`,
    `@ SOA ${absolute(nameServers[0])} hostmaster ${serial} 7200 3600 1209600 300`,
    ...nameServers.map((host) => `@ NS ${absolute(host)}`),
    ...records.split('\n').map((line) => line.trim()),
  ];
  return { name: name.replace(/(.)\.$/, '$1'), file: tempFile('zone', `${lines.join('\n')}\n`) };
}

export interface ZoneKey {
  tag: number;
  publicFile: string;
  privateFile: string;
  /** The DNSKEY record, as a zone file line. */
  dnskey: string;
}

export interface SignedZone extends Zone {
  ksk: ZoneKey;
  zsk: ZoneKey;
  /** The DS record, as a zone file line for the parent. */
  ds: string;
  /** Holds `ds`. `ksk.publicFile` is the same anchor as a DNSKEY. */
  anchorFile: string;
  /** Makes delv validate from this zone's key. */
  delvArgs: string[];
}

export interface SignOptions {
  /** As dnssec-keygen names it. Default: ECDSAP256SHA256. */
  algorithm?: string;
  nsec3?: boolean;
  /** Seconds from now; negative for the past. Defaults: an hour ago, and in 30 days. */
  inceptionSeconds?: number;
  expirySeconds?: number;
  /** Default: new ones. */
  keys?: { ksk: ZoneKey; zsk: ZoneKey };
}

const keysMade = new Map<string, number>();

/** No two of one process are alike. Those of other processes in the same run may be, which spares most of the work. */
export async function generateKey(
  zoneName: string,
  role: 'ksk' | 'zsk' = 'zsk',
  algorithm = 'ECDSAP256SHA256',
): Promise<ZoneKey> {
  const folder = tempFolder();
  const kind = `${encodeURIComponent(zoneName)}-${role}-${algorithm}`;
  keysMade.set(kind, (keysMade.get(kind) ?? 0) + 1);
  const stock = join(process.env.TEST_KEYS ?? tempFolder(), `${kind}-${keysMade.get(kind)}`);
  if (!existsSync(stock)) {
    const made = mkdtempSync(`${stock}.`);
    const flags = role === 'ksk' ? ['-f', 'KSK'] : [];
    await runOk('dnssec-keygen', ['-q', '-K', made, '-a', algorithm, ...flags, zoneName]);
    // This fails if another process was quicker.
    await rename(made, stock).catch(() => undefined);
  }
  const files = readdirSync(stock);
  for (const file of files) copyFileSync(join(stock, file), join(folder, file));
  const base = parse(files[0]).name;
  const publicFile = join(folder, `${base}.key`);
  return {
    tag: Number(base.split('+').at(-1)),
    publicFile,
    privateFile: join(folder, `${base}.private`),
    dnskey: readFileSync(publicFile, 'utf8')
      .replace(/^;.*\n/gm, '')
      .trim(),
  };
}

export async function signZone(zone: Zone, options: SignOptions = {}): Promise<SignedZone> {
  const { algorithm, nsec3, inceptionSeconds = -3600, expirySeconds = 30 * 86_400, keys } = options;
  const ksk = keys?.ksk ?? (await generateKey(zone.name, 'ksk', algorithm));
  const zsk = keys?.zsk ?? (await generateKey(zone.name, 'zsk', algorithm));
  const folder = tempFolder();
  const [input, file] = [join(folder, 'unsigned'), join(folder, 'signed')];
  const time = (seconds: number): string =>
    new Date(Date.now() + 1000 * seconds).toISOString().replace(/\D/g, '').slice(0, 14);
  writeFileSync(input, `${readFileSync(zone.file, 'utf8')}${ksk.dnskey}\n${zsk.dnskey}\n`);
  // -P: no check afterwards, so a test can ask for signatures that have expired.
  const args = [
    '-q',
    '-P',
    '-O',
    'full',
    '-o',
    zone.name,
    '-f',
    file,
    ...(nsec3 ? ['-3', '-', '-H', '0'] : []),
  ];
  const validity = ['-s', time(inceptionSeconds), '-e', time(expirySeconds)];
  await runOk('dnssec-signzone', [...args, ...validity, input, ksk.privateFile, zsk.privateFile], {
    cwd: folder,
  });

  const ds = (await runOk('dnssec-dsfromkey', ['-2', ksk.publicFile])).trim();
  const [tag, keyAlgorithm, digestType, digest] = ds.split(/\s+/).slice(-4);
  const delvAnchor = `trust-anchors { "${zone.name}" static-ds ${tag} ${keyAlgorithm} ${digestType} "${digest}"; };\n`;
  return {
    name: zone.name,
    file,
    ksk,
    zsk,
    ds,
    anchorFile: tempFile('anchor.ds', `${ds}\n`),
    delvArgs: ['-a', tempFile('anchor.conf', delvAnchor), `+root=${zone.name}`],
  };
}

export interface ProviderOptions extends ZoneOptions {
  /** The RDATA at `_dns.ns1`; null for none. Default: SIGNAL. */
  signal?: string | null;
  /** More zone file text. */
  records?: string;
}

/** provider.test, not yet signed. */
export function providerZone({ signal = SIGNAL, records = '', ...options }: ProviderOptions = {}): Zone {
  const big = [...'abcdefghijkl'].map((letter) => `big TXT "${letter.repeat(240)}"`);
  return writeZone(
    'provider.test',
    `ns1 A 127.0.0.1
     ns1 AAAA ::1
     ns2 A 127.0.0.2
     ${signal === null ? '' : `_dns.ns1 SVCB ${signal}`}
     @ MX 10 mail
     mail A 192.0.2.25
     www A 192.0.2.80
     www AAAA 2001:db8::80
     *.wild A 192.0.2.81
     alias CNAME www
     ${big.join('\n')}
     away NS ns1.away
     away NS ns.elsewhere.test.
     ns1.away A 127.0.0.3
     ${records}`,
    { nameServers: [IDENTITY, 'ns2.provider.test'], ...options },
  );
}

export interface StandardZones {
  provider: SignedZone;
  customer: Zone;
  foreign: Zone;
  child: Zone;
  all: Zone[];
}

/** The options shape provider.test. */
export async function standardZones(options: ProviderOptions & SignOptions = {}): Promise<StandardZones> {
  const elsewhere = { nameServers: ['ns.elsewhere.test'] };
  const zones = {
    provider: await signZone(providerZone(options), options),
    customer: writeZone('customer.test', 'www A 192.0.2.82\nchild NS ns.elsewhere.test.'),
    foreign: writeZone('foreign.test', 'www A 192.0.2.83', elsewhere),
    child: writeZone('child.customer.test', 'www A 192.0.2.84', elsewhere),
  };
  return { ...zones, all: Object.values(zones) };
}
