import { execFile } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parseArgs, promisify } from 'node:util';
import { types } from '../../../gateway/cli/generated.ts';
import { createClient } from '../../../gateway/client/index.ts';
import { ROOT, startGateway } from '../../support/gateway.ts';
import { startUpstream } from '../../support/http.ts';
import { createProject } from '../../support/project.ts';
import { callFor } from './calls.ts';
import { NoSample, operationsOf, readDocument } from './description.ts';
import { ALIKE, comparisons, referenceTypes } from './reference.ts';

const PREAMBLE = `import { createClient } from "postern/client";
import type { Api } from "./routes.ts";
import type { paths as Requests } from "./request.ts";
import type { paths as Replies } from "./reply.ts";
const api = createClient();
declare const multipart: FormData;
${ALIKE}`;

const { positionals, values } = parseArgs({ allowPositionals: true, options: { keep: { type: 'boolean' } } });
const [folder] = positionals;
if (!folder || !existsSync(folder)) {
  console.error('Usage: npm run check:openapi -- FOLDER [--keep]');
  process.exit(2);
}

const multipart = new FormData();
multipart.set('file', new Blob(['some bytes']));
const origin = await startUpstream((_, res) => res.writeHead(204).end());
let checked = 0;
let failed = 0;

try {
  const names = readdirSync(folder, { recursive: true }).filter((name) => /\.(json|ya?ml)$/.test(name));
  for (const name of names.sort()) {
    const failures = await checkFile(name).catch((error) => [error.message]);
    for (const failure of failures) console.log(`FAIL  ${name}: ${failure}`);
    failed += failures.length;
  }
} finally {
  await origin.close();
}
console.log(`\n${checked} operations, ${failed} failures`);
process.exitCode = failed > 0 || checked === 0 ? 1 : 0;

async function checkFile(name) {
  const file = resolve(folder, name);
  const document = readDocument(file);
  if (!document?.openapi) return [];
  const operations = operationsOf(document).filter((operation) => canBeCalled(name, document, operation));
  const bases = [...new Set(operations.map(({ base }) => base))];
  const cases = operations.map((operation) => {
    const call = callFor(document, operation, `/api/server${bases.indexOf(operation.base)}`);
    return {
      label: `${operation.method} ${operation.path}`,
      operation,
      call,
      compared: comparisons(document, operation, call),
    };
  });
  const project = createProject();
  const routes = join(project.dir, 'routes.yaml');
  try {
    project.write({ 'routes.yaml': routesFor(file, bases, cases) });
    await types(['--config', routes, '--out', join(project.dir, 'routes.ts')], {});
    const reference = await referenceTypes(document);
    project.write({ 'request.ts': reference.types.request, 'reply.ts': reference.types.reply });
    const failures = (await Promise.all([compile(project, cases), send(routes, cases)])).flat();

    checked += cases.length;
    const compared = cases.flatMap((each) => each.compared).length;
    console.log(
      `${failures.length > 0 ? 'FAIL' : 'ok  '}  ${name}: ${cases.length} calls, ${compared} types compared`,
    );
    for (const [kind, count] of Object.entries(reference.counts))
      console.log(`        known difference in ${count} schemas: ${kind}`);
    return failures;
  } finally {
    if (values.keep) console.log(`        kept ${project.dir}`);
    else project.remove();
  }
}

function canBeCalled(name, document, operation) {
  try {
    callFor(document, operation, '');
    return true;
  } catch (error) {
    if (!(error instanceof NoSample)) throw error;
    console.log(`skip  ${name}: ${operation.method} ${operation.path}: ${error.message}`);
    return false;
  }
}

/** A catch-all for each base path that the description's servers have. */
function routesFor(openapi, bases, cases) {
  const methods = [...new Set(cases.map(({ operation }) => operation.method))];
  const forwardHeaders = [...new Set(cases.flatMap(({ call }) => call.headers))];
  const each = (make) =>
    Object.fromEntries(bases.map((base, at) => [`server${at}`, make(`server${at}`, base)]));
  return JSON.stringify({
    version: 1,
    defaults: { timeout: '60s' },
    upstreams: each((_, base) => ({ url: origin.url + base, openapi, forwardHeaders })),
    routes: each((upstream) => ({ path: `/${upstream}/[[...rest]]`, methods, proxy: { upstream } })),
  });
}

/** Each call and each comparison is one line, so that the line of an error tells which it is about. */
async function compile(project, cases) {
  const lines = PREAMBLE.split('\n').map((source) => ({ source, label: 'the preamble' }));
  for (const { label, call, compared } of cases) {
    lines.push({ source: `await ${call.source};`, label: `${label} does not compile` });
    for (const [what, ours, theirs] of compared) {
      const source = `type Case${lines.length} = Assert<Alike<${ours}, ${theirs}>>;`;
      lines.push({ source, label: `${label}: its ${what} differs from openapi-typescript's` });
    }
  }
  const config = { extends: join(ROOT, 'tsconfig.json'), compilerOptions: { types: [] }, include: ['*.ts'] };
  project.write({
    'calls.ts': lines.map(({ source }) => source).join('\n'),
    'tsconfig.json': JSON.stringify(config),
  });
  const options = { cwd: project.dir, maxBuffer: 2 ** 28 };
  try {
    await promisify(execFile)(join(ROOT, 'node_modules/.bin/tsc'), ['-p', '.'], options);
    return [];
  } catch (error) {
    const errors = (error.stdout || error.message).trim().split(/\n(?! )/);
    return errors.map((text) =>
      text.replace(/^calls\.ts\((\d+),\d+\)/, (_, line) => lines[line - 1].label).slice(0, 600),
    );
  }
}

async function send(routes, cases) {
  const gateway = await startGateway({ file: routes }, { env: { LOG_LEVEL: 'error' } });
  const api = createClient({ origin: gateway.url });
  const failures = [];
  try {
    for (const { label, call } of cases) {
      try {
        const before = origin.requests.length;
        await new Function('api', 'multipart', `return ${call.source}`)(api, multipart);
        if (origin.requests.length !== before + 1) throw new Error('the upstream did not get one request');
        call.check(origin.requests.at(-1));
      } catch (error) {
        failures.push(`${label} sent another request: ${error.message}`);
      }
    }
  } finally {
    await gateway.close();
  }
  return failures;
}
