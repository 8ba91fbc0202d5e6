// Runs every test/**/*.test.ts, or the files and folders named, side by side. An argument that starts
// with -- goes to Node, such as --test-name-pattern=reload. Files named *.heavy.test.ts need the machine
// to themselves for a while: they run only if they are named, or with --heavy, and then one at a time.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync, statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, resolve } from 'node:path';
import { bundleProgram, bundleTests } from './test-bundles.js';

/** Tests wait about as long as they work. */
const FILES_PER_CORE = 2.5;
/** These start first, so that no long file runs alone at the end. */
const SLOW = /\/(program|bench|release|deploy|grafana|doq)\//;

const heavy = process.argv.includes('--heavy');
const isOption = (argument) => argument.startsWith('--');
const roots = process.argv.slice(2).filter((argument) => !isOption(argument));
const files = (roots.length > 0 ? roots : ['test'])
  .flatMap((root) =>
    statSync(root).isDirectory()
      ? readdirSync(root, { recursive: true }).map((file) => join(root, file))
      : root,
  )
  .filter((file) => file.endsWith('.test.ts'))
  .filter((file) => roots.includes(file) || file.endsWith('.heavy.test.ts') === heavy)
  .sort((a, b) => SLOW.test(b) - SLOW.test(a) || statSync(b).size - statSync(a).size);
if (files.length === 0) {
  console.error(`There is no *.test.ts in ${roots.join(', ')}.`);
  process.exit(2);
}

// Below the checkout, so that the bundles find node_modules.
const folder = mkdtempSync(resolve('dist/bundles-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
const [cli, bundles] = await Promise.all([bundleProgram(folder), bundleTests(folder, files)]);

// A light test's process is too short-lived to repay V8's helper threads, or to optimize any but its hottest code.
// V8's options come and go, and Node refuses one that it does not know.
const known = execFileSync(process.execPath, ['--v8-options'], { encoding: 'utf8' });
const tuning = ['--interrupt-budget=600000', '--single-threaded', '--min-semi-space-size=4'].filter(
  (option) => known.includes(`\n  ${option.split('=')[0]} `),
);
const options = [
  '--enable-source-maps',
  ...(heavy ? [] : tuning),
  '--test',
  '--test-reporter=spec',
  '--test-timeout=600000',
  `--test-concurrency=${heavy ? 1 : Math.ceil(FILES_PER_CORE * availableParallelism())}`,
  ...process.argv.slice(2).filter((argument) => isOption(argument) && argument !== '--heavy'),
];
// Every Node process would spend 0.1 s on reading the extra certificates, and no test needs them.
const env = {
  ...process.env,
  NODE_EXTRA_CA_CERTS: undefined,
  TEST_BUNDLED_CLI: cli,
  TEST_KEYS: folder,
};
const runner = spawn(process.execPath, [...options, ...bundles], { stdio: 'inherit', env });
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => runner.kill(signal));
const [status] = await once(runner, 'exit');
process.exit(status ?? 1);
