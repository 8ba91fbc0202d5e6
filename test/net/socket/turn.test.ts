import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { clock } from '../../../src/net/socket/clock.js';
import {
  awaitTurn,
  flushAtTurnEnd,
  hurry,
  isTurnOver,
  noteLoad,
  spendTurn,
  turn,
} from '../../../src/net/socket/turn.js';

test('connections that use up a turn go on in their order, one turn each', async () => {
  const served = [];
  const useUp = () => {
    while (!isTurnOver()) spendTurn();
  };
  useUp();
  for (const name of 'ab') awaitTurn({ proceed: () => useUp(served.push(name)) });
  for (const expected of ['a', 'ab']) {
    await nextTurn();
    assert.equal(served.join(''), expected);
  }
  await nextTurn();
  assert.equal(isTurnOver(), false);
});

test('a flush may feed another in the same turn, but an endless chain lets the loop go on', async () => {
  let flushes = 0;
  const chain = { flush: () => void (++flushes < 5 && flushAtTurnEnd(chain)) };
  flushAtTurnEnd(chain);
  for (const expected of [2, 4, 5]) {
    await nextTurn();
    assert.equal(flushes, expected);
  }
});

test('a pause comes only after the flush, and only while queries come fast and many wait', async (t) => {
  const steps = [];
  t.mock.method(Atomics, 'wait', () => steps.push('pause'));
  async function stepsOf({ perPeriod = 200, inFlight = 100, spacingMs = 1e9, accepted = false } = {}) {
    turn.spacingMs = spacingMs;
    for (const newQueries of [perPeriod, 0]) {
      clock.nowMs += 11;
      noteLoad(0, newQueries);
    }
    noteLoad(inFlight, 0);
    flushAtTurnEnd({ flush: () => steps.push('flush') });
    if (accepted) hurry();
    await nextTurn();
    return steps.splice(0).join();
  }
  assert.equal(await stepsOf(), 'flush,pause');
  for (const calm of [{ perPeriod: 100 }, { inFlight: 31 }, { spacingMs: 0 }, { accepted: true }])
    assert.equal(await stepsOf(calm), 'flush', JSON.stringify(calm));
});
