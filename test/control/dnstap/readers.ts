/** BIND's dnstap-read and Farsight's fstrm_capture, from Debian's packages. */
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { UNPACKED_BIN, unpackPackage } from '../../support/debian-packages.js';
import { runProcess, startProcess } from '../../support/processes.js';
import { skipUnless } from '../../support/tools.js';

export function needsReaders() {
  try {
    unpackPackage('bind9-dnsutils', ['dnstap-read']);
    unpackPackage('fstrm-bin', ['fstrm_capture']);
    return {};
  } catch (error) {
    return skipUnless(false, `dnstap-read or fstrm_capture is missing: ${String(error)}`);
  }
}

export async function dnstapRead(...args: string[]): Promise<string> {
  const { status, stdout, stderr } = await runProcess(join(UNPACKED_BIN, 'dnstap-read'), args, {
    env: { TZ: 'UTC' },
  });
  assert.deepEqual([status, stderr], [0, '']);
  return stdout;
}

/** A file's messages. `kind` is AQ or AR. */
export async function messagesIn(file: string) {
  const entries = (await dnstapRead('-x', file)).matchAll(
    /^(\S+ \S+) (A[QR]) (\S+) [<>-]+ (\S+) (\S+) \d+b (.*)\n(\w+)$/gm,
  );
  return [...entries].map(([, time, kind, client, server, protocol, question, hex]) => ({
    atMs: Date.parse(`${time} UTC`),
    kind,
    client,
    server,
    protocol,
    question,
    hex: hex.toLowerCase(),
  }));
}

export async function summaryOf(file: string): Promise<string[]> {
  return (await messagesIn(file)).map(({ kind, question }) => `${kind} ${question.split('.')[0]}`);
}

export function startCapture(file: string, ...where: string[]) {
  return startProcess(join(UNPACKED_BIN, 'fstrm_capture'), [
    '-t',
    'protobuf:dnstap.Dnstap',
    '-w',
    file,
    ...where,
  ]);
}
