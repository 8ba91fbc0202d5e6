/** `/metrics`, `/healthz` and `/readyz`, on the main thread. */
import type { ServerResponse } from 'node:http';
import { bindError } from '../net/socket/bind-error.js';
import { parseEndpoint } from '../net/socket/endpoint.js';
import { openEngine } from '../net/socket/open-engine.js';
import type { Observed } from './metrics/families.js';

const MAX_CONNECTIONS = 256;
const REQUEST_TIMEOUT_MS = 10_000;

interface Probed extends Observed {
  probe(): Promise<string | undefined>;
}

/** Returns what closes the server. */
export async function serveMetrics(address: string, sidecar: Probed): Promise<() => void> {
  const [{ createServer }, { createRegistry }] = await Promise.all([
    import('node:http'),
    import('./metrics/registry.js'),
  ]);
  const registry = createRegistry(sidecar);
  const send = (
    response: ServerResponse,
    status: number,
    body: string,
    type = 'text/plain; charset=utf-8',
  ): void => {
    response
      .writeHead(status, {
        'content-type': type,
        'content-length': Buffer.byteLength(body),
        allow: 'GET, HEAD',
      })
      .end(body);
  };

  const options = {
    requestTimeout: REQUEST_TIMEOUT_MS,
    headersTimeout: REQUEST_TIMEOUT_MS,
    connectionsCheckingInterval: REQUEST_TIMEOUT_MS,
  };
  const server = createServer(options, ({ method, url = '' }, response) => {
    if (method !== 'GET' && method !== 'HEAD') return send(response, 405, 'use GET\n');
    switch (url.split('?')[0]) {
      case '/metrics':
        return void registry.metrics().then(
          (text) => send(response, 200, text, registry.contentType),
          (error: Error) => send(response, 500, `${error.message}\n`),
        );
      case '/healthz':
        return send(response, 200, 'alive\n');
      case '/readyz':
        return void sidecar
          .probe()
          .then((reason) =>
            send(response, reason ? 503 : 200, reason ? `not ready: ${reason}\n` : 'ready\n'),
          );
      default:
        return send(response, 404, 'try /metrics, /healthz or /readyz\n');
    }
  });
  server.maxConnections = MAX_CONNECTIONS;
  server.setTimeout(3 * REQUEST_TIMEOUT_MS);
  await openEngine(sidecar.engine.name)
    .listenStream(server, parseEndpoint(address))
    .catch((error: unknown) => {
      throw bindError(address, error);
    });
  // An accept can fail, for want of descriptors above all; the server goes on.
  server.on('error', () => undefined);
  return () => server.close().closeAllConnections();
}
