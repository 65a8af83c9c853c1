import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { Ajv } from 'ajv';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { readServeSettings } from '../../gateway/cli/serve-settings.ts';
import { parseDuration } from '../../gateway/config/values.ts';
import { ROOT } from '../support/gateway.ts';

const compose = parse(readFileSync(join(ROOT, 'docker-compose.yml'), 'utf8'));
const { gateway, redis } = compose.services;

test('docker-compose.yml follows the Compose specification', () => {
  const linter = dirname(createRequire(import.meta.url).resolve('dclint/package.json'));
  const schema = JSON.parse(readFileSync(join(linter, 'schemas/compose.schema.json'), 'utf8'));
  // It names draft 7 by an https address, which Ajv does not know it by.
  const validate = new Ajv({ strict: false, logger: false }).compile({ ...schema, $schema: undefined });
  expect(validate(compose), JSON.stringify(validate.errors)).toBe(true);
  expect(validate({ services: { gateway: { ...gateway, stop_grace: '1s' } } })).toBe(false);
});

test('only the gateway is published, on loopback unless a variable says otherwise', () => {
  const defaults = gateway.ports.map((port) => port.replace(/\$\{\w+:-([^}]*)\}/g, '$1'));
  expect(defaults).toEqual([`127.0.0.1:3000:${gateway.environment.PORT}`]);
  expect(redis.ports).toBeUndefined();
});

test('the gateway has finished draining before Docker kills it', () => {
  expect(parseDuration(gateway.stop_grace_period)).toBeGreaterThan(readServeSettings([], {}).grace);
});
