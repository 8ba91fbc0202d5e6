import { parseNs2Records, type Ns2Codes } from '../../src/svcb/index.js';
import type { DnsRecord } from '../../src/wire/message.js';

/** The first record of `text`. */
export function parseNs2Record(text: string, codes?: Ns2Codes): DnsRecord {
  return parseNs2Records(text, codes)[0];
}
