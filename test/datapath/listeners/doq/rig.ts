/** A supervisor with a scripted handler, on each QUIC engine. */
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { after, describe } from 'node:test';
import { connectDoq } from '../../../../src/client/doq.js';
import { DoqSupervisor } from '../../../../src/datapath/listeners/doq/supervisor.js';
import { decodeMessage, encodeMessage } from '../../../../src/dns/wire/message.js';
import { Packet } from '../../../../src/dns/wire/packet.js';
import { doqUnavailableReason } from '../../../../src/net/quic/binding.js';
import { loadQuicAddon } from '../../../../src/net/quic/ngtcp2/addon.js';
import { hasQuiche } from '../../../../src/net/quic/quiche/binding.js';
import { loadAddon } from '../../../../src/net/socket/addon.js';
import { localOf, PEER_BYTES, remoteOf } from '../../../../src/net/socket/peer.js';
import { makeCertificate } from '../../../support/certificates.js';
import { freeEndpoint } from '../../../support/ports.js';
import { needs, runOk, skipUnless } from '../../../support/tools.js';
import { waitFor } from '../../../support/waiting.js';

export const needsQuic = {
  ...needs('openssl'),
  ...skipUnless(!doqUnavailableReason(), `${doqUnavailableReason()}`),
};
export const needsNgtcp2 = () => ({
  ...needsQuic,
  ...skipUnless(typeof loadQuicAddon() !== 'string', `${loadQuicAddon()}`),
});
export const needsQuiche = () => ({ ...needsQuic, ...skipUnless(hasQuiche(), 'needs @matrixai/quic') });
export const hasAddon = typeof loadAddon() !== 'string';
/** The run is for the addon, so what does not reach that is left out. */
export const underSanitizer = process.env.LD_PRELOAD?.includes('libasan') ?? false;

const SOCKETS = hasAddon ? 'batched' : 'portable';
const [sharedRigs, cleanUps] = [{}, []];
let suitesLeft = 0;

/**
 * One suite for each engine. Its `start` is `startRig` on that engine, and `shared` gives one rig to
 * the file's tests in turn, which is far cheaper. The raw client is quiche's on both.
 */
export function onEachEngine(title, suite, options = {}) {
  for (const quicEngine of underSanitizer ? ['ngtcp2'] : ['ngtcp2', 'quiche']) {
    const condition = { ...needsQuiche(), ...(quicEngine === 'ngtcp2' && needsNgtcp2()) };
    describe(`${title}, on ${quicEngine}`, { ...condition, ...options }, () => {
      const start = (t, overrides = {}) => startRig(t, { quicEngine, ...overrides });
      suitesLeft++;
      after(() => --suitesLeft > 0 || Promise.all(cleanUps.map((cleanUp) => cleanUp())));
      const shared = async (t, overrides = {}) => {
        const { engine = SOCKETS } = overrides;
        const rig = (sharedRigs[`${quicEngine} ${engine}`] ??= await start(
          { after: (cleanUp) => cleanUps.push(cleanUp) },
          { engine },
        ));
        return rig.reuse(t, overrides);
      };
      suite({ start, shared, quicEngine });
    });
  }
}

/** Never under the sanitizer, where kdig hangs as it exits. */
export const kdig = ({ host, port }, ...args) =>
  runOk('kdig', [`@${host}`, '-p', `${port}`, '+quic', '+retry=0', '+timeout=10', ...args], {
    env: { LD_PRELOAD: undefined },
  });

const certificates = new Map();

/** The same one each time. */
export async function certificateFor(name, keyType: 'ec' | 'rsa' = 'ec') {
  const id = `${keyType} ${name}`;
  if (!certificates.has(id)) certificates.set(id, makeCertificate(name, 30, keyType));
  const { certificate, key } = await certificates.get(id);
  return { cert: readFileSync(certificate, 'utf8'), key: readFileSync(key, 'utf8') };
}

/** The first label `size-N` asks for N bytes of RDATA. */
export function answer(query) {
  const { questions } = decodeMessage(query);
  const rdata = Buffer.alloc(Number(/^size-(\d+)/.exec(questions[0].name)?.[1] ?? 4), 1);
  return encodeMessage({ flags: 0x8400, questions, answers: [{ ...questions[0], ttl: 60, rdata }] });
}

export const queryFor = (name, more = {}) =>
  encodeMessage({ questions: [{ name, type: 1, class: 1 }], ...more });

export const packetOf = (message) => new Packet(message).point(0, message.length);

/**
 * Answers every query, but keeps those for `hold.` in `held`, resets those for `reset.`, and leaves the
 * pipeline's client of those for `transfer.` in `transfers`.
 */
export async function startRig(t, overrides = {}) {
  const settings = {
    listen: [await freeEndpoint()],
    certificates: [await certificateFor('ns.example')],
    connections: 100,
    connectionsPerClient: 100,
    streamsPerConnection: 100,
    turnSpacingMs: 1,
    idleTimeoutMs: 60_000,
    readTimeoutMs: 60_000,
    writeTimeoutMs: 60_000,
    memoryLimitBytes: 1 << 30,
    engine: SOCKETS,
    ...overrides,
  };
  const blank = () => ({ failures: [], seen: [], held: [], transfers: [], accepted: 0, ended: {} });
  const rig = { settings, server: settings.listen[0], pids: [], exits: [], beats: 0, open: 0, ...blank() };
  const crashes = [];
  rig.supervisor = new DoqSupervisor(settings, {
    onQuery(client, bytes, start, end) {
      const query = Buffer.from(bytes.subarray(start, end));
      const { name } = decodeMessage(query).questions[0];
      const respond = (reply) => client.deliver(undefined, reply && packetOf(reply));
      rig.seen.push({
        name,
        remote: remoteOf(bytes, start - PEER_BYTES),
        local: localOf(bytes, start - PEER_BYTES),
      });
      if (name === 'transfer.') rig.transfers.push(client);
      else if (name.endsWith('hold.')) rig.held.push(() => respond(answer(query)));
      else respond(name === 'reset.' ? undefined : answer(query));
    },
    onSpawn: (pid) => rig.pids.push(pid),
    onExit(reason, detail) {
      rig.exits.push(reason);
      if (reason === 'died' && !detail.startsWith('killed by SIGKILL')) crashes.push(detail);
    },
    onUpdateFailed: (message) => rig.failures.push(message),
    onStats({ open, accepted, ended }) {
      rig.beats++;
      rig.open = open;
      rig.accepted += accepted;
      for (const [reason, count] of Object.entries(ended))
        rig.ended[reason] = (rig.ended[reason] ?? 0) + count;
    },
  });
  let user = t;
  rig.connect = async (options = {}, server = rig.server) => {
    const connection = await connectDoq(server, {
      timeoutMs: 20_000,
      quicEngine: settings.quicEngine,
      ...options,
    });
    user.after(connection.close);
    return connection;
  };
  /** Resolves once the process has reported on all that came before. */
  rig.settle = async () => {
    const { beats } = rig;
    await waitFor(() => rig.beats > beats + 1);
  };
  /** Resolves once the process has the new settings. */
  rig.update = async (changes) => {
    rig.supervisor.update({ ...settings, ...changes });
    await waitFor(() => rig.supervisor.proven === rig.supervisor.settings);
  };
  /** As new, for the next test. */
  rig.reuse = async (next, changes) => {
    user = next;
    await rig.update(changes);
    const { beats } = rig;
    await waitFor(() => rig.beats > beats + (rig.open === 0 ? 0 : 3));
    // A client that closes in the middle of its handshake can leave a connection behind.
    if (rig.open > 0) {
      const { length } = rig.pids;
      process.kill(rig.pids.at(-1), 'SIGKILL');
      await waitFor(() => rig.pids.length > length && rig.supervisor.childIsReady);
    }
    return Object.assign(rig, blank());
  };
  t.after(async () => {
    rig.supervisor.close();
    await rig.supervisor.drain();
    assert.deepEqual(crashes, []);
  });
  await rig.supervisor.start();
  return rig;
}
