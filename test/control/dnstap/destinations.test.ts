import assert from 'node:assert/strict';
import { once } from 'node:events';
import {
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { after, before, beforeEach, describe, test } from 'node:test';
import { startInProcess } from '../../support/in-process.js';
import { freePort } from '../../support/ports.js';
import { overUdp, query, StreamClient, UdpClient } from '../../support/raw-client.js';
import { ScriptedBackend } from '../../support/scripted-backend.js';
import { tempFolder } from '../../support/temp-folders.js';
import { waitFor } from '../../support/waiting.js';
import { needsReaders, startCapture, summaryOf } from './readers.js';

const ACCEPT = Buffer.from('000000000000000400000001', 'hex');
const STOP = '000000000000000400000003';

describe("dnstap's destinations", needsReaders(), () => {
  let backend, sidecar, asker, folder, file;
  // From one socket, and so to one worker: the messages of two have no order.
  const ask = (label) => asker.ask(query(`${label}.provider.test`));
  const reaches = (name, value, labels = {}) =>
    waitFor(async () => (await sidecar.metric(`dts_dnstap_${name}`, labels)) === value, {
      what: `${name} ${value}`,
    });
  const turnOff = () => sidecar.reload({ dnstap: {} });

  async function listen(t, onConnection) {
    const socket = join(folder, 'tap.sock');
    const server = createServer((connection) => {
      t.after(() => connection.destroy());
      onConnection(connection.on('error', () => {}));
    });
    t.after(() => void server.close());
    await once(server.listen(socket), 'listening');
    return socket;
  }

  before(async () => {
    backend = await ScriptedBackend.start();
    sidecar = await startInProcess({ backends: backend.address, workers: 2 });
    asker = new UdpClient(sidecar.endpoint);
  });
  beforeEach(async () => {
    file = join((folder = tempFolder()), 'queries.dnstap');
    await turnOff();
    await sidecar.countFromNow();
  });
  after(() => Promise.all([asker?.close(), sidecar?.stop(), backend?.close()]));

  test('a reload keeps a file that is in place, and starts anew after one was moved or emptied', async () => {
    await sidecar.reload({ dnstap: { file } });
    await ask('a');
    await sidecar.reload();
    await ask('b');
    renameSync(file, `${file}.1`);
    await sidecar.reload();
    await ask('lost');
    await reaches('messages_total', 6);
    truncateSync(file);
    await sidecar.reload();
    await ask('c');
    await turnOff();
    assert.deepEqual(await summaryOf(`${file}.1`), ['AQ a', 'AR a', 'AQ b', 'AR b']);
    assert.deepEqual(await summaryOf(file), ['AQ c', 'AR c']);
    assert.equal(readdirSync(folder).length, 2);
    assert.equal(statSync(file).mode & 0o007, 0);
  });

  test('a start keeps what earlier runs wrote, and a stop writes all that is left', async () => {
    writeFileSync(file, 'from a run that was killed');
    await sidecar.reload({ dnstap: { file } });
    await ask('first');
    await turnOff();
    const next = await startInProcess({ backends: backend.address, dnstap: { file } });
    await overUdp(next.endpoint, query('second.provider.test')).finally(() => next.stop());
    const [killed, first] = [sidecar, next].map((run) => run.logged(/kept an earlier/)[0].renamed);
    assert.equal(readFileSync(killed, 'utf8'), 'from a run that was killed');
    assert.deepEqual(await summaryOf(first), ['AQ first', 'AR first']);
    assert.deepEqual(await summaryOf(file), ['AQ second', 'AR second']);
    assert.ok(readFileSync(file).toString('hex').endsWith(STOP));
  });

  test('a file that cannot be made is logged once, and made when it can be', async () => {
    await sidecar.reload({ dnstap: { file: join(file, 'inner') } });
    await ask('lost');
    await reaches('dropped_total', 2, { reason: 'undelivered' });
    assert.equal(sidecar.logged(/ENOENT.*cannot be written/).length, 1);
    mkdirSync(file);
    await reaches('up', 1);
    await sidecar.reload({ dnstap: { file } });
    assert.equal(sidecar.logged(/not a regular file/).length, 1);
  });

  for (const kind of ['socket', 'address']) {
    test(`fstrm_capture is reached at its ${kind} when it comes, and again when it comes back`, async (t) => {
      const [path, port] = [join(folder, 'tap.sock'), await freePort()];
      const where = kind === 'socket' ? ['-u', path] : ['-a', '127.0.0.1', '-p', `${port}`];
      await sidecar.reload({ dnstap: { [kind]: kind === 'socket' ? path : `127.0.0.1:${port}` } });
      await ask('lost');
      await reaches('dropped_total', 2, { reason: 'undelivered' });
      const first = startCapture(`${file}.killed`, ...where);
      t.after(() => first.kill());
      await reaches('up', 1);
      await first.kill();
      await reaches('up', 0);
      const second = startCapture(file, ...where);
      t.after(() => second.kill());
      await reaches('up', 1);
      await ask('kept');
      await turnOff();
      await second.stop();
      assert.deepEqual(await summaryOf(file), ['AQ kept', 'AR kept']);
    });
  }

  test('a receiver that reads nothing costs messages, which are counted, and no answer or reload', async (t) => {
    const socket = await listen(t, (connection) => connection.pause().write(ACCEPT));
    await sidecar.reload({ dnstap: { socket } });
    await reaches('up', 1);
    const client = await StreamClient.open(sidecar.endpoint);
    t.after(() => client.close());
    const large = query('www.provider.test', { options: [[65100, '00'.repeat(50_000)]] });
    for (let i = 0; i < 200; i++) await client.ask(large);
    assert.ok((await sidecar.metric('dts_dnstap_dropped_total', { reason: 'overflow' })) > 0);
    await sidecar.reload({ dnstap: { file } });
    await turnOff();
    const written = await sidecar.metric('dts_dnstap_messages_total');
    assert.equal(written + (await sidecar.metric('dts_dnstap_dropped_total')), 400);
  });

  test('a receiver that speaks something else is named as the cause', async (t) => {
    const socket = await listen(t, (connection) => connection.write('HTTP/1.1 400 Bad Request\r\n\r\n'));
    await sidecar.reload({ dnstap: { socket } });
    await waitFor(() => sidecar.logged(/does not speak Frame Streams/).length > 0);
    assert.equal(await sidecar.metric('dts_dnstap_up'), 0);
  });
});
