import { integer, size, wait } from '../config/fields.ts';
import type { ConfigLocation } from '../config/report.ts';
import type { Limits } from '../core/config.ts';
import { messageOf } from '../core/errors.ts';
import { compile } from './compile.ts';
import type { RunLimits } from './run.ts';

/** Reports any syntax error at its place in the routes file. Returns `source` unchanged. */
export function checkExpression(source: string | undefined, location: ConfigLocation): string | undefined {
  if (source === undefined) return undefined;
  try {
    compile(source);
  } catch (error) {
    const hint = source.includes('${')
      ? 'An expression takes no ${…}: write query.city, not ${query.city}.'
      : undefined;
    location.error(`JSONata syntax error: ${messageOf(error)}`, hint, startOfFault(error, source));
    location.markBroken();
  }
  return source;
}

/** The offset at which a syntax error starts. JSONata reports the position just after the bad token. */
function startOfFault(error: unknown, source: string): number {
  if (typeof error !== 'object' || error === null || !('position' in error)) return 0;
  const end = Number(error.position) || 0;
  const token = 'token' in error ? String(error.token) : '';
  const read = source.slice(0, end);
  const closing = read.at(-1) ?? '';
  const spelling = [`$${token}`, token, `${closing}${token}${closing}`].find(
    (text) => token && read.endsWith(text),
  );
  return Math.max(0, end - (spelling?.length ?? 1));
}

/** An expression as `explain` and generated files show it. */
export const onOneLine = (source: string): string => source.trim().replace(/\s+/g, ' ');

export const EXPRESSION_LIMITS = {
  expressionTime: wait.prefault('1s').describe('How long one JSONata expression may run.'),
  expressionDepth: integer(1).prefault(200).describe('How deeply a JSONata expression may recurse.'),
  result: size.prefault('32mb').describe('What an expression may make, as text or as written JSON.'),
};

export function runLimitsOf(limits: Limits): RunLimits {
  return { time: limits.expressionTime, depth: limits.expressionDepth, size: limits.result };
}
