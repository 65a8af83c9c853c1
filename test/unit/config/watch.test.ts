import { appendFileSync, readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, it, onTestFinished, vi } from 'vitest';
import { watchConfig } from '../../../gateway/config/watch.ts';
import { until } from '../../support/http.ts';
import { dir, write } from './support.ts';

// The real stat, observed, so that tests can count polls instead of sleeping.
vi.mock('node:fs/promises', { spy: true });
const pollsOf = (file) => stat.mock.calls.filter(([path]) => path === file).length;

function watch(file) {
  const seen = [];
  const stop = watchConfig(file, () => {
    try {
      seen.push(readFileSync(file, 'utf8'));
    } catch {
      seen.push('gone');
    }
  });
  onTestFinished(stop);
  return { seen, stop };
}

it('sees a write in place, a rename over the file, its removal and its return', async () => {
  const file = write('edit.yaml', '0');
  const { seen } = watch(file);
  const changes = [
    () => writeFileSync(file, '11'),
    () => renameSync(write('edit.tmp', '22'), file),
    () => rmSync(file),
    () => writeFileSync(file, '33'),
  ];
  for (const [index, change] of changes.entries()) {
    change();
    await until(() => seen.length > index);
  }
  expect(seen).toEqual(['11', '22', 'gone', '33']);
});

it('sees a swapped ..data symlink', async () => {
  write('..1/routes.yaml', 'old');
  write('..2/routes.yaml', 'new');
  symlinkSync('..1', join(dir, '..data'));
  symlinkSync('..data/routes.yaml', join(dir, 'mounted.yaml'));
  const { seen } = watch(join(dir, 'mounted.yaml'));
  symlinkSync('..2', join(dir, '..data_tmp'));
  renameSync(join(dir, '..data_tmp'), join(dir, '..data'));
  await until(() => seen.length > 0);
  expect(seen).toEqual(['new']);
});

it('waits for a slow writer, tells once, and stops when told', async () => {
  const file = write('slow.yaml', '');
  const { seen, stop } = watch(file);
  for (const part of 'abcdef') {
    appendFileSync(file, part);
    const polls = pollsOf(file);
    await until(() => pollsOf(file) > polls);
  }
  await until(() => seen.length > 0);
  const polls = pollsOf(file);
  await until(() => pollsOf(file) > polls + 4);
  stop();

  const witness = watch(file);
  writeFileSync(file, 'later');
  await until(() => witness.seen.length > 0);
  expect(seen).toEqual(['abcdef']);
});
