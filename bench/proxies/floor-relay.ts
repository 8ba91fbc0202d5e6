/**
 * `floor-relay LISTEN BACKEND`: relays UDP on the batched engine without reading past the ID, which
 * it swaps to find the way back. It checks nothing, so it is a yardstick and never a proxy to use.
 */
import { configSchema } from '../../src/config/schema.js';
import { parseEndpoint } from '../../src/net/socket/endpoint.js';
import { noteLoad, turn } from '../../src/net/socket/turn.js';
import { openEngine } from '../../src/net/socket/open-engine.js';
import { PEER_BYTES } from '../../src/net/socket/peer.js';

/** More than any driver keeps in flight, and few enough to stay in the CPU's cache. */
const ENTRIES = 4096;
const PEER_WORDS = PEER_BYTES / 4;

const [listen, backend] = process.argv.slice(2).map((text) => parseEndpoint(text));
const engine = openEngine('batched');
const words = new Int32Array(engine.slab.buffer);
const halves = new Uint16Array(engine.slab.buffer);
const peers = new Int32Array(ENTRIES * PEER_WORDS);
const clientIds = new Uint16Array(ENTRIES);
const onError = (code: string): void => console.error(code);
let next = 0;
let inFlight = 0;
// Without the sidecar's wait for fuller batches, it would cost more than the sidecar does.
turn.spacingMs = configSchema.parse({}).limits['batch-delay-us'] / 1000;

const upstream = engine.connect(backend, {
  promiseFree: true,
  onDatagram(slot, start, end) {
    const entry = halves[start >> 1];
    for (let i = 0; i < PEER_WORDS; i++) words[(slot >> 2) + i] = peers[entry * PEER_WORDS + i];
    halves[start >> 1] = clientIds[entry];
    listener.send(slot, start, end);
    noteLoad(--inFlight, 0);
  },
  onError,
});

const listener = await engine.listen(listen, {
  promiseFree: true,
  onDatagram(slot, start, end) {
    const entry = (next = (next + 1) % ENTRIES);
    for (let i = 0; i < PEER_WORDS; i++) peers[entry * PEER_WORDS + i] = words[(slot >> 2) + i];
    clientIds[entry] = halves[start >> 1];
    halves[start >> 1] = entry;
    upstream.send(slot, start, end);
    noteLoad(++inFlight, 1);
  },
  onError,
});
