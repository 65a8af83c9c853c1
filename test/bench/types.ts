import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { parse, stringify } from 'yaml';
import { buildIfStale } from '../../scripts/builds.ts';
import { ROOT } from '../support/gateway.ts';
import { median, number, spread, table } from './figures.ts';
import { describeMachine } from './machine.ts';

const SIZES = [100, 1000];
const ROUNDS = 3;

const [given] = process.argv.slice(2);
if (!given) throw new Error('npm run bench:types -- OPENAPI_FILE');
const file = resolve(process.env.INIT_CWD ?? '.', given);
const text = readFileSync(file, 'utf8');
const document = file.endsWith('.json') ? JSON.parse(text) : parse(text);

const follow = (schema) =>
  schema?.$ref ? follow(document.components.schemas[schema.$ref.split('/').at(-1)]) : schema;
const fieldsOf = (schema) => Object.entries<{ items?: object }>(follow(schema)?.properties ?? {});

/** Each GET whose reply has fields, with an expression that reads them. */
const reads = Object.entries(document.paths).flatMap(([path, item]) => {
  const fields = fieldsOf(Object(item).get?.responses?.[200]?.content?.['application/json']?.schema);
  const members = fields.slice(0, 8).map(([name, { items }]) => {
    const [first, second = first] = fieldsOf(items).map(([inner]) => `\`${inner}\``);
    const rows = `[\`${name}\`[$exists(${first})]^($string(${second})).{ "a": ${first}, "b": ${second} ?? null }]`;
    return `"${name}": ${first ? rows : `\`${name}\``}`;
  });
  return members.length > 0 ? { path: path.replace(/\{[^}]*\}/g, '${params.id}'), members } : [];
});

/** No two routes have the same shape. */
function routeAt(at: number) {
  const [first, second] = [reads[at % reads.length], reads[(at * 7 + 1) % reads.length]];
  return {
    path: `/r${at}/[id]`,
    compose: {
      one: { upstream: 'api', path: first.path },
      two: { upstream: 'api', path: second.path, optional: true },
    },
    shape: `{ "at": ${at}, "one": steps.one.{ ${first.members.join(', ')} }, "two": steps.two }`,
  };
}

/** The CPU time of all the command's threads, which a busy machine changes less than the time that passes. */
function seconds(command: string, args: string[], cwd: string): number[] {
  const timed = 'TIMEFORMAT="%U %S"; { time "$@" >&3 2>&3; } 3>&2 2>&1';
  return Array.from({ length: ROUNDS }, () => {
    const times = execFileSync('bash', ['-c', timed, 'bash', command, ...args], { cwd, encoding: 'utf8' });
    const [user, system] = times.split(' ').map(Number);
    return user + system;
  });
}

buildIfStale(['package']);
const dir = mkdtempSync(join(tmpdir(), 'postern-bench-types-'));
const rows = SIZES.map((size) => {
  const routes = Object.fromEntries(Array.from({ length: size }, (_, at) => [`r${at}`, routeAt(at)]));
  const upstreams = { api: { url: 'http://127.0.0.1:1', openapi: file } };
  writeFileSync(
    join(dir, 'routes.yaml'),
    stringify({ version: 1, upstreams, routes }, { aliasDuplicateObjects: false }),
  );
  const command = [join(ROOT, 'dist/cli/main.js'), 'types', '--config', 'routes.yaml', '--out', 'routes.ts'];
  const generating = seconds(process.execPath, command, dir);

  const calls = Object.keys(routes).map(
    (name) => `export const ${name} = (await api.get('/api/${name}/[id]', { params: { id: '1' } })).one;`,
  );
  writeFileSync(
    join(dir, 'calls.mts'),
    `import { createClient } from 'postern/client';\nconst api = createClient();\n${calls.join('\n')}`,
  );
  const paths = { 'postern/client': [join(ROOT, 'dist/client/index.d.ts')] };
  const compilerOptions = {
    strict: true,
    noEmit: true,
    module: 'preserve',
    target: 'es2022',
    types: [],
    paths,
  };
  writeFileSync(join(dir, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
  const compiling = seconds(join(ROOT, 'node_modules/.bin/tsc'), [], dir);
  return [
    number(size),
    ...[generating, compiling].map((times) => `${number(median(times), 2)} (${spread(times, 2)})`),
  ];
});
rmSync(dir, { recursive: true });
console.log(
  `${table(['Shaped routes', '`postern types`, s of CPU', '`tsc`, s of CPU'], rows)}\n\n${describeMachine()}`,
);
