import type { Config } from './schema.js';

export function servesEncrypted({ dot, doh, doq }: Config): boolean {
  return [dot, doh, doq].some(({ listen }) => listen.length > 0);
}
