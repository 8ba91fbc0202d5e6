/** Replies that the sidecar writes itself, in place, from what it remembers of the query. */
import { copyRun, setU16 } from '../../dns/wire/bytes.js';
import {
  Flag,
  FLAG_DO,
  Header,
  HEADER_BYTES,
  OPCODE_MASK,
  Option,
  OWN_UDP_BYTES,
  Rcode,
  RCODE_MASK,
  RECORD_FIXED_BYTES,
  Type,
} from '../../dns/wire/constants.js';
import { appendOption } from '../../dns/wire/edit.js';
import { Field, type Packet } from '../../dns/wire/packet.js';
import { QUESTION_AT } from '../backend/exchange.js';
import type { ReadyRRset } from '../hint/ready-rrset.js';
import type { Query } from './query.js';

const OPT_BYTES = 1 + RECORD_FIXED_BYTES;

/** Overwrites `packet`, and leaves it scanned. An answer that does not fit sets TC instead. */
export function writeOwnReply(
  packet: Packet,
  query: Query,
  flags: number,
  rcode: number,
  answer?: ReadyRRset,
): void {
  const { bytes, start } = packet;
  bytes.fill(0, start, start + HEADER_BYTES);
  setU16(bytes, start + Header.ID, query.clientId);
  setU16(bytes, start + Header.QDCOUNT, query.questionBytes > 0 ? 1 : 0);
  let at = copyRun(
    query.view,
    QUESTION_AT,
    QUESTION_AT + query.questionBytes,
    packet.view,
    start + HEADER_BYTES,
  );

  if (answer) {
    const records = answer.records(query.dnssecOk);
    const limit = query.stream ? query.sizeLimit : Math.min(query.sizeLimit, OWN_UDP_BYTES);
    if (at - start + records.end - records.start + (query.edns ? OPT_BYTES : 0) > limit) {
      flags |= Flag.TC;
    } else {
      at = copyRun(records.view, records.start, records.end, packet.view, at);
      setU16(bytes, start + Header.ANCOUNT, answer.count(query.dnssecOk));
    }
  }
  if (query.edns) {
    bytes.fill(0, at, at + OPT_BYTES);
    setU16(bytes, at + 1 + Field.TYPE, Type.OPT);
    setU16(bytes, at + 1 + Field.UDP_SIZE, OWN_UDP_BYTES);
    bytes[at + 1 + Field.RCODE] = rcode >> 4;
    setU16(bytes, at + 1 + Field.FLAGS, query.dnssecOk ? FLAG_DO : 0);
    setU16(bytes, start + Header.ARCOUNT, 1);
    at += OPT_BYTES;
  }
  // RFC 1035 §4.1.1 and RFC 4035 §3: the opcode, RD and CD are copied.
  setU16(
    bytes,
    start + Header.FLAGS,
    Flag.QR | flags | (query.flags & (OPCODE_MASK | Flag.RD | Flag.CD)) | (rcode & RCODE_MASK),
  );
  packet.point(start, at).readQuestion();
  packet.scan();
}

/** An error, with an Extended DNS Error (RFC 8914) if the client speaks EDNS. */
export function writeError(packet: Packet, query: Query, rcode: number, extendedError: number): void {
  // RFC 6891 §6.1.3.
  if (query.ednsVersion !== 0) return writeOwnReply(packet, query, 0, Rcode.BADVERS);
  writeOwnReply(packet, query, 0, rcode);
  const at = appendOption(packet, Option.EXTENDED_ERROR, 2, query.sizeLimit);
  if (at) setU16(packet.bytes, at, extendedError);
}
