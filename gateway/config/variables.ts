import { randomBytes } from 'node:crypto';
import { isSecretName } from '../core/secret-names.ts';
import type { Template } from '../core/template.ts';
import type { Env } from './environment.ts';
import type { ConfigLocation, Severity } from './report.ts';
import { closest } from './suggest.ts';
import { type Expander, parseTemplate } from './template.ts';
import type { Fault } from './yaml/tree.ts';

const PUBLIC_HEADERS = /^(accept(-\w+)?|content-type|user-agent|referer|origin|[\w-]*version)$/i;
const MIN_GUESSED_LENGTH = 8;

/**
 * How a value is treated: `secret` always is one, `sent` goes to every call of an upstream and may be one,
 * `routed` is sent by one route, and `plain` is neither.
 */
export type Secrecy = 'secret' | 'sent' | 'routed' | 'plain';

/**
 * How a variable that is not set is treated. With `error`, the load fails. With `allowed`, the variable gets a
 * stand-in, and its setting is dropped if the stand-in does not fit. `assumed` is for a load that only checks: it
 * also gives a valid value to the settings that a route cannot do without.
 */
export type IfUnset = 'error' | 'allowed' | 'assumed';

/** By the end of their path, the settings without which a route would be missing, or seem to be unguarded. */
const ASSUMED_VALUES: [path: RegExp, value: string][] = [
  [/\.(rateLimit|budget)(\.limit)?$/, '1/1s'],
  [/\.widths$/, '640'],
  [/(^|\.)cors(\.origins)?$/, 'https://unset.invalid'],
];

/** Fills in the environment, and remembers which values are secrets. */
export class Variables {
  readonly secrets = new Set<string>();
  /** The variables that were not set, and got a stand-in. */
  readonly unsetNames = new Set<string>();
  readonly #unset: { fault: Fault; location: ConfigLocation; shapesRoutes: boolean }[] = [];
  readonly #env: Env;
  readonly ifUnset: IfUnset;

  constructor(env: Env, ifUnset: IfUnset) {
    this.#env = env;
    this.ifUnset = ifUnset;
  }

  text(written: string, location: ConfigLocation, secrecy: Secrecy): string {
    return this.template(written, location, secrecy).join('');
  }

  template(
    written: string,
    location: ConfigLocation,
    secrecy: Secrecy,
    placeholder?: Expander['placeholder'],
  ): Template {
    const key = location.path.findLast((step) => typeof step === 'string') ?? '';
    const missing: Fault[] = [];
    let fromEnvironment = false;

    const variable: Expander['variable'] = (name, { fallback, complaint }, offset) => {
      const given = Object.hasOwn(this.#env, name) ? this.#env[name] : undefined;
      const value = given === '' && complaint !== undefined ? undefined : given;
      if (fallback && !value) {
        const literal = fallback();
        if (literal && isSecretName(name, 'variable')) this.secrets.add(literal);
        return literal;
      }
      fromEnvironment = true;
      if (value === undefined) {
        missing.push(this.#unsetFault(name, complaint, offset));
        this.unsetNames.add(name);
      } else if (
        value &&
        (isSecretName(name, 'variable') || isHidden(secrecy, key, value) || isExpectedSecret(location))
      )
        this.secrets.add(value);
      const assumed = this.ifUnset === 'assumed' && offset === 0 ? assumedValue(location) : undefined;
      return value ?? assumed ?? standIn(key, secrecy, offset);
    };
    const parts = location.attempt(() => parseTemplate(written, { variable, placeholder })) ?? [];

    for (const fault of missing) {
      const shapesRoutes = secrecy === 'plain' && (location.path[0] === 'routes' || key === 'basePath');
      // A stand-in in a pattern would quietly leave out whole files.
      if (this.ifUnset === 'error' || location.path[0] === 'include')
        location.error(fault.message, fault.hint, fault.offset);
      else this.#unset.push({ fault, location, shapesRoutes });
    }
    if (missing.length > 0) location.markBroken();
    const [only] = parts;
    if (secrecy !== 'plain' && !location.broken && parts.length === 1 && typeof only === 'string') {
      this.#noteSecret(only, key, secrecy, fromEnvironment ? undefined : location);
    }
    return parts;
  }

  /** Reports the unset variables: as errors if a route could not be resolved without them, or else as warnings. */
  reportUnset(severity: Severity): void {
    // `check --allow-unset` lists them itself, from `unsetNames`.
    if (severity === 'warnings' && this.ifUnset === 'assumed') return;
    for (const { fault, location, shapesRoutes } of this.#unset) {
      if (location.report.isFull(severity) || (severity === 'warnings' && !shapesRoutes)) continue;
      const { origin, path } = location;
      location.report.add(severity, { ...fault, origin, offset: origin.source.locate(path, fault.offset) });
    }
  }

  /** `literalSite` is given when the value is written in the file itself. */
  #noteSecret(value: string, key: string, secrecy: Secrecy, literalLocation?: ConfigLocation): void {
    const isLong = value.length >= MIN_GUESSED_LENGTH;
    const certain = secrecy === 'secret' || (isSecretName(key, 'setting') && (isLong || secrecy === 'sent'));
    if (!certain && !(secrecy === 'sent' && isLong && !PUBLIC_HEADERS.test(key))) return;
    this.secrets.add(value).add(value.replace(/^(bearer|basic|token) +(?=\S)/i, ''));
    if (certain) {
      literalLocation?.warn(
        'a secret is written in the file',
        'Keep it in the environment, and write ${NAME} here.',
      );
    }
  }

  /** `complaint` is the text after `:?`. The offset counts from the start of the value. */
  #unsetFault(name: string, complaint: string | undefined, offset: number): Fault {
    if (this.#env[name] === '') {
      const hint = complaint || 'Give it a value in the environment or .env.local.';
      return { offset, message: `the variable ${name} is empty`, hint };
    }
    return { offset, message: `the variable ${name} is not set`, hint: complaint || this.#unsetHint(name) };
  }

  #unsetHint(name: string): string {
    const similar = closest(name, Object.keys(this.#env));
    const advice = `Set it in the environment or .env.local, or give a default: \${${name}:-value}.`;
    return similar ? `Did you mean ${similar}? Otherwise: ${advice}` : advice;
  }
}

/** What a caller must send as a parameter or field that is named like a secret, such as a webhook's `verify_token`. */
function isExpectedSecret({ path: [section, , part, ...rest] }: ConfigLocation): boolean {
  const isExpected = rest.some((step) => step === 'enum' || step === 'const' || step === 'pattern');
  return (
    section === 'routes' &&
    part !== 'response' &&
    isExpected &&
    rest.some((step) => isSecretName(String(step), 'setting'))
  );
}

function isHidden(secrecy: Secrecy, key: string, value: string): boolean {
  if (secrecy === 'routed') return isSecretName(key, 'setting') || value.length >= MIN_GUESSED_LENGTH;
  return secrecy !== 'plain';
}

function assumedValue({ path }: ConfigLocation): string | undefined {
  const keys = path.filter((step) => typeof step === 'string').join('.');
  return ASSUMED_VALUES.find(([pattern]) => pattern.test(keys))?.[1];
}

/** Lets the rest of the file be checked. A stand-in secret is random, so it could never open anything. */
function standIn(key: string, secrecy: Secrecy, offset: number): string {
  if (secrecy === 'secret') return randomBytes(32).toString('hex');
  if (/^(url|jwks|issuer|authorization|token|profile|revocation)$|Url$/.test(key) && secrecy === 'plain')
    return offset === 0 ? 'https://unset.invalid' : '0';
  return 'unset.invalid';
}
