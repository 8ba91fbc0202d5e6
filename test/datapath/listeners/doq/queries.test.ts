import assert from 'node:assert/strict';
import { test } from 'node:test';
import { connectDoq } from '../../../../src/client/doq.js';
import { frame } from '../../../../src/dns/wire/framing.js';
import { freeEndpoint, freePort } from '../../../support/ports.js';
import { needs, skipUnless } from '../../../support/tools.js';
import { waitFor } from '../../../support/waiting.js';
import { rawClient } from './raw-client.js';
import { answer, hasAddon, kdig, onEachEngine, queryFor, underSanitizer } from './rig.js';

for (const engine of underSanitizer && !hasAddon ? ['portable'] : ['batched', 'portable']) {
  const condition = skipUnless(hasAddon || engine === 'portable', 'needs the addon');
  const suite = ({ start, shared }) => {
    test('kdig gets three answers on one connection', needs('kdig'), async (t) => {
      const rig = await shared(t, { engine });
      const text = await kdig(rig.server, '+keepopen', 'a.example', 'b.example', 'c.example');
      assert.deepEqual(text.match(/^\w(?=\.example\.\s+60\s+IN\s+A\s+1\.1\.1\.1$)/gm), ['a', 'b', 'c']);
      await waitFor(() => rig.accepted === 1 && rig.open === 0);
      assert.deepEqual(rig.ended, {});
    });

    test('far more queries than streams each get their own answer, under their own ID', async (t) => {
      const rig = await shared(t, { engine, streamsPerConnection: 10 });
      const connection = await rig.connect();
      const queries = Array.from({ length: 300 }, (_, id) => queryFor(`q${id}.example`, { id }));
      const replies = await Promise.all(queries.map(connection.query));
      for (const [id, reply] of replies.entries()) {
        assert.equal(reply.readUInt16BE(0), id);
        assert.deepEqual(reply.subarray(2), answer(queries[id]).subarray(2));
      }
    });

    test('messages of 64 kB pass whole in both directions, many at once', async (t) => {
      const connection = await (await shared(t, { engine })).connect();
      const options = [{ code: 12, data: Buffer.alloc(65_000) }];
      const big = queryFor('size-65000.example', { edns: { udpSize: 512, version: 0, options } });
      const queries = [big, big, big, ...Array(12).fill(queryFor('size-65000.example'))];
      for (const reply of await Promise.all(queries.map(connection.query)))
        assert.deepEqual(reply, answer(big));
    });

    test('wildcard listeners serve both families, and tell the handler both addresses', async (t) => {
      const port = await freePort();
      const rig = await start(t, { engine, listen: ['0.0.0.0', '::'].map((host) => ({ host, port })) });
      for (const host of [engine === 'batched' ? '127.0.0.2' : '127.0.0.1', '::1']) {
        // Long enough for a train of datagrams, all of which must come from the address that was asked.
        await (await rig.connect({}, { host, port })).query(queryFor('size-20000'));
        assert.deepEqual(rig.seen.at(-1).local, { host, port });
        assert.equal(rig.seen.at(-1).remote.host, host === '::1' ? host : '127.0.0.1');
      }
    });

    test('a client whose NAT gives it a new port or address keeps its connection, and its proven address', async (t) => {
      const rig = await shared(t, { engine });
      for (const host of ['127.0.0.1', '127.0.0.2']) {
        const client = await rawClient(t, rig.server);
        client.ask(0, 'before');
        await client.read(0);
        await client.rebind(host);
        client.ask(4, 'after');
        assert.deepEqual(await client.read(4), frame(answer(queryFor('after'))));
        assert.deepEqual(rig.seen.at(-1).remote, rig.seen.at(-2).remote);
        client.pump.close(0);
      }
    });
  };
  onEachEngine(`DoQ over ${engine} sockets`, suite, condition);
}

onEachEngine('DoQ transactions', ({ shared, quicEngine }) => {
  test('a slow query holds up no other', async (t) => {
    const rig = await shared(t);
    const connection = await rig.connect();
    const slow = connection.query(queryFor('hold'));
    await connection.query(queryFor('fast'));
    rig.held[0]();
    assert.deepEqual(await slow, answer(queryFor('hold')));
  });

  test('streams may open out of order, and a query may come a byte at a time', async (t) => {
    const client = await rawClient(t, (await shared(t)).server);
    client.ask(12, 'late');
    assert.deepEqual(await client.read(12), frame(answer(queryFor('late'))));
    for (const byte of frame(queryFor('early'))) {
      await waitFor(() => client.send(4, Buffer.of(byte), false), { intervalMs: 1 });
    }
    client.send(4, Buffer.alloc(0));
    assert.deepEqual(await client.read(4), frame(answer(queryFor('early'))));
  });

  test('no reply resets the stream with DOQ_INTERNAL_ERROR, and frees it', async (t) => {
    const connection = await (await shared(t, { streamsPerConnection: 2 })).connect();
    for (let i = 0; i < 10; i++)
      await assert.rejects(connection.query(queryFor('reset')), /DOQ_INTERNAL_ERROR/);
    assert.deepEqual(await connection.query(queryFor('next')), answer(queryFor('next')));
  });

  test('RESET_STREAM before FIN abandons the query, is answered in kind, and frees the stream', async (t) => {
    const rig = await shared(t, { streamsPerConnection: 2 });
    const client = await rawClient(t, rig.server);
    for (let stream = 0; stream < 40; stream += 4) {
      await waitFor(() => client.quic.peerStreamsLeftBidi());
      client.send(stream, frame(queryFor('abandoned')), false);
      client.quic.streamShutdown(stream, 1, 3);
      client.pump.flush();
      assert.equal(await client.read(stream), 'StreamReset(3)');
    }
    assert.deepEqual(rig.seen, []);
  });

  test('a query that comes with STOP_SENDING is not forwarded', async (t) => {
    const rig = await shared(t);
    const client = await rawClient(t, rig.server);
    // Until the handshake is confirmed, a packet can be lost behind a probe, and the client resends no STOP_SENDING.
    client.ask(0, 'before');
    await client.read(0);
    client.quic.streamSend(4, frame(queryFor('cancelled')), true);
    client.quic.streamShutdown(4, 0, 3);
    client.ask(8, 'after');
    await client.read(8);
    assert.deepEqual(
      rig.seen.map(({ name }) => name),
      ['before.', 'after.'],
    );
  });

  test('the client cancels a query at its deadline, and the late reply harms nothing', async (t) => {
    const rig = await shared(t, { streamsPerConnection: 1 });
    const connection = await rig.connect({ timeoutMs: 2000 });
    await assert.rejects(connection.query(queryFor('hold')), /over DoQ: no reply within 2000 ms/);
    await connection.query(queryFor('next'));
    rig.held[0]();
    assert.deepEqual(await connection.query(queryFor('last')), answer(queryFor('last')));
  });

  test('the client names a closed port as such', async () => {
    await assert.rejects(connectDoq(await freeEndpoint(), { quicEngine }), /over DoQ: nothing listens there/);
  });
});
