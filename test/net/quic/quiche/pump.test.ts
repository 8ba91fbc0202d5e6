import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { QuichePump } from '../../../../src/net/quic/quiche/pump.js';

test('an engine that never runs out of packets holds up neither the thread nor a close', async () => {
  let sent = 0;
  const quic = {
    send: () => [50, {}],
    timeout: () => null,
    isDraining: () => false,
    isClosed: () => false,
    onTimeout() {},
    close() {},
  };
  const pump = new QuichePump(quic, { transmit: () => assert.ok(++sent < 10_000), onEnd() {} });
  pump.flush();
  const first = sent;
  await nextTurn();
  assert.ok(sent > first);
  pump.close(0);
  const last = sent;
  await nextTurn();
  assert.deepEqual([pump.ended, sent], [true, last]);
});
