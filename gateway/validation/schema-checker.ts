import { Ajv2020 } from 'ajv/dist/2020.js';
import formats from 'ajv-formats';
import type { ConfigLocation, Report } from '../config/report.ts';
import { suggest } from '../config/suggest.ts';
import { messageOf } from '../core/errors.ts';
import { isMapping, type Json, type JsonSchema, pointerSteps } from '../core/json.ts';
import { remembered } from '../core/remembered.ts';
import { compileInPieces } from './pieces.ts';
import { checkPattern, FORMATS } from './schemas.ts';
import { HOLDS_NAMED_SCHEMAS, HOLDS_SCHEMAS } from './subschemas.ts';

/**
 * A schema with one of these keywords is compiled to check it, since it can fit the meta-schema and still
 * fail. Compiling every schema would take too long.
 */
const NEEDS_COMPILING =
  /^(\$|if$|then$|else$|id$|nullable$|patternProperties$|dependencies$|format[ME]|m..Contains$)/;

const checkers = new WeakMap<Report, { ajv: Ajv2020; seen: Set<string> }>();

function newChecker() {
  const ajv = new Ajv2020({
    strictTypes: false,
    strictTuples: false,
    allowMatchingProperties: true,
    addUsedSchema: false,
    validateSchema: false,
    logger: false,
    code: { optimize: false },
  });
  formats.default(ajv);
  // Declare `$anchor`, which Ajv supports but does not list as a keyword.
  ajv.addKeyword('$anchor');
  return { ajv, seen: new Set<string>() };
}

/** Checks a JSON Schema of the routes file, and each distinct one only once. */
export function checkSchema(schema: JsonSchema, location: ConfigLocation): void {
  const { ajv, seen } = remembered(checkers, location.report, newChecker);
  const text = JSON.stringify(schema);
  if (seen.has(text)) return;
  seen.add(text);
  const keywords = new Set<string>();
  if (!walk(ajv, schema, location, keywords)) return;
  try {
    if (!ajv.validateSchema(schema)) reportMetaError(ajv, location);
    else if ([...keywords].some((keyword) => NEEDS_COMPILING.test(keyword))) compileInPieces(ajv, schema);
  } catch (error) {
    location.error(`not a usable JSON Schema (2020-12): ${messageOf(error)}`);
  }
}

function reportMetaError(ajv: Ajv2020, location: ConfigLocation): void {
  const { instancePath = '', message = 'is not valid', params = {} } = ajv.errors?.[0] ?? {};
  const steps = pointerSteps(instancePath);
  const hint =
    steps.at(-1) === 'required'
      ? 'In a full JSON Schema, "required" lists property names, beside "properties".'
      : suggest('', params.allowedValues ?? []);
  location.at(...steps).error(`the value ${message}`, hint);
}

/** Reports each unknown or invalid keyword at its place in the file. Returns true if there were none. */
function walk(ajv: Ajv2020, schema: Json, location: ConfigLocation, seen: Set<string>): boolean {
  if (Array.isArray(schema))
    return schema.map((item, i) => walk(ajv, item, location.at(i), seen)).every(Boolean);
  if (!isMapping(schema)) return true;
  const known = ajv.RULES.keywords;
  const verdicts = Object.entries(schema).map(([keyword, value]) => {
    const place = location.at(keyword);
    seen.add(keyword);
    if (!Object.hasOwn(known, keyword) || keyword === '$async') {
      return place.error(
        `unknown JSON Schema keyword "${keyword}"`,
        suggest(keyword, Object.keys(known)),
        'key',
      );
    }
    if (keyword === 'format' && typeof value === 'string' && !FORMATS.includes(value)) {
      return place.error('unknown format', suggest(value, FORMATS));
    }
    if (keyword === 'enum' && Array.isArray(value) && value.length === 0)
      return place.error('the list is empty');
    if (keyword === 'pattern' && typeof value === 'string')
      return place.attempt(() => checkPattern(value)) !== undefined;
    if (HOLDS_SCHEMAS.test(keyword)) return walk(ajv, value, place, seen);
    if (!HOLDS_NAMED_SCHEMAS.test(keyword) || !isMapping(value)) return true;
    return Object.entries(value)
      .map(([name, inner]) => walk(ajv, inner, place.at(name), seen))
      .every(Boolean);
  });
  return verdicts.every(Boolean);
}
