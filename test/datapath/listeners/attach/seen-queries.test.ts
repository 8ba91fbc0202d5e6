import assert from 'node:assert/strict';
import { test } from 'node:test';
import { FRAME_BYTES, FRAMES, SeenQueries } from '../../../../src/datapath/listeners/attach/seen-queries.js';
import { viewOf } from '../../../../src/dns/wire/bytes.js';
import { IpDatagram } from '../../../../src/net/netfilter/ip-datagram.js';
import { HOST_ORDER } from '../../../../src/net/netfilter/netlink.js';
import { clock } from '../../../../src/net/socket/clock.js';

const SERVER = 'c0000201';
const hex = (value) => value.toString(16).padStart(4, '0');

function datagram({ client = 'c0000209', port = 4000, id = 1, label = '61', tail = '' }, isReply = false) {
  const payload = `${hex(id)}00000001000000000000 01${label}00 00010001 ${tail}`.replaceAll(' ', '');
  const length = 8 + payload.length / 2;
  const ends = isReply ? [SERVER, client, hex(53), hex(port)] : [client, SERVER, hex(port), hex(53)];
  return Buffer.from(
    `4500${hex(20 + length)}0000000040110000${ends.join('')}${hex(length)}0000${payload}`,
    'hex',
  );
}

/** The kernel's side of the ring. */
function ring() {
  const memory = new ArrayBuffer(FRAMES * FRAME_BYTES);
  const seen = new SeenQueries(memory, 7);
  let next = 0;
  return {
    seen,
    arrive(query, ageSeconds = 0) {
      const bytes = datagram(query);
      const frame = Buffer.from(memory, (next++ % FRAMES) * FRAME_BYTES, FRAME_BYTES);
      const view = viewOf(frame);
      assert.equal(view.getUint32(0), 0, 'the ring is full');
      bytes.copy(frame, 80);
      view.setUint32(8, bytes.length, HOST_ORDER);
      view.setUint16(14, 80, HOST_ORDER);
      view.setUint32(16, clock.wallSeconds - ageSeconds, HOST_ORDER);
      view.setUint32(0, 1, HOST_ORDER);
      seen.catchUp();
    },
    finds(query) {
      const bytes = datagram(query, true);
      const reply = new IpDatagram(viewOf(bytes));
      assert.ok(reply.read(0, bytes.length));
      return seen.take(reply, reply.start + 19);
    },
  };
}

test('a reply finds its own query once, and that of no other address, port, ID or name', () => {
  const { arrive, finds } = ring();
  arrive({});
  const others = [{ client: 'c000020a' }, { port: 4001 }, { id: 2 }, { label: '41' }];
  assert.deepEqual([...others, {}, {}].map(finds), [false, false, false, false, true, false]);
});

test('a query that is repeated is found twice, and one with an unlike twin or of long ago not at all', () => {
  const { arrive, finds } = ring();
  arrive({ id: 3 }, 10);
  for (const query of [{}, {}, { id: 2 }, { id: 2, tail: '00' }]) arrive(query);
  assert.deepEqual([{}, {}, { id: 2 }, { id: 3 }].map(finds), [true, true, false, false]);
});

test('a flood pushes out only the oldest queries, and never fills the ring', () => {
  const { arrive, finds } = ring();
  const ids = Array.from({ length: 3 * FRAMES }, (_, id) => id);
  for (const id of ids) arrive({ id });
  assert.deepEqual(
    ids.filter((id) => finds({ id })),
    ids.slice(-FRAMES / 2),
  );
});

test('the backlog is what came after the query that was answered', () => {
  const { arrive, finds, seen } = ring();
  for (let id = 0; id < 50; id++) arrive({ id });
  assert.deepEqual(
    [9, 49].map((id) => finds({ id }) && seen.backlog),
    [40, 0],
  );
});
