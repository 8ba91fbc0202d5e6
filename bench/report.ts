/** The results as two Markdown tables, aligned so that they read well in a terminal too. */
import { medianOf, total, verdict, type Finding } from './findings.js';
import type { Results } from './results.js';
import { perCpuSecond, perSecond, type Sample } from './rounds.js';
import { spread } from './statistics.js';

export function formatNumber(value: number): string {
  const size = Math.abs(value);
  return value.toLocaleString('en-US', { maximumFractionDigits: size < 10 ? 2 : size < 100 ? 1 : 0 });
}

const percent = (share: number): string => `${Math.round(100 * share)}%`;

/** The first two columns are text, and the rest are set flush right. */
function table(head: string[], body: string[][]): string {
  const widths = head.map((_, i) => Math.max(...[head, ...body].map((cells) => cells[i].length)));
  const line = (cells: string[]): string =>
    `| ${cells.map((cell, i) => (i < 2 ? cell.padEnd(widths[i]) : cell.padStart(widths[i]))).join(' | ')} |`;
  const rule = widths.map((width, i) => '-'.repeat(width - 1) + (i < 2 ? '-' : ':'));
  return [head, rule, ...body].map(line).join('\n');
}

function sampleCells(samples: Sample[]): string[] {
  return [
    ...[perCpuSecond, perSecond].map(
      (figure) => `${formatNumber(medianOf(samples, figure))} ±${percent(spread(samples.map(figure)))}`,
    ),
    percent(medianOf(samples, ({ kernelSeconds, cpuSeconds }) => kernelSeconds / cpuSeconds)),
    formatNumber(Math.round(samples.at(-1)!.residentBytes / 1e6)),
    formatNumber(total(samples, ({ lost }) => lost)),
    formatNumber(total(samples, ({ receiveDrops }) => receiveDrops)),
    formatNumber(samples.length),
  ];
}

function findingCells(finding: Finding): string[] {
  const { what, value, unit, target } = finding;
  const amount = (number: number): string => `${formatNumber(number)} ${unit}`.trim();
  const limit = (number?: number): string =>
    number === undefined ? '' : `${target?.bound === 'least' ? '≥' : '≤'} ${amount(number)}`;
  return [what, amount(value), limit(target?.must), limit(target?.aim), verdict(finding)];
}

export function formatReport({ machine, versions, rows }: Results): string {
  const titled = (title: string, lines: string[][]): string[][] =>
    lines.map((cells, i) => [i === 0 ? title : '', ...cells]);
  const measured = Object.values(rows).flatMap(({ title, samples }) =>
    titled(
      title,
      Object.entries(samples).map(([name, rounds]) => [name, ...sampleCells(rounds)]),
    ),
  );
  const found = Object.values(rows).flatMap(({ title, findings }) =>
    titled(title, findings.map(findingCells)),
  );
  return [
    `${machine.cpu}, ${machine.cpus} cores, Linux ${machine.linux}; ` +
      Object.entries(versions)
        .map((entry) => entry.join(' '))
        .join(', '),
    "Medians of the rounds; ± is half the range. Drops are at the proxy's receive buffers.",
    table(
      [
        'Work',
        'Proxy',
        'Queries a CPU-second',
        'Queries a second',
        'Kernel',
        'MB',
        'Lost',
        'Drops',
        'Rounds',
      ],
      measured,
    ),
    table(['Work', 'Figure', 'Measured', 'Must', 'Aim', 'Verdict'], found),
  ].join('\n\n');
}
