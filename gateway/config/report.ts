import { dirname, resolve } from 'node:path';
import { isScalar } from 'yaml';
import { messageOf } from '../core/errors.ts';
import { Secrets } from '../core/secrets.ts';
import { type Diagnostic, ValueError } from './diagnostics.ts';
import type { Variables } from './variables.ts';
import { excerpt } from './yaml/excerpt.ts';
import type { Aim, Source } from './yaml/source.ts';
import type { Fault, Path } from './yaml/tree.ts';

const MAX_SHOWN = 100;

export type Severity = 'errors' | 'warnings';

/** One load of a file. It collects what is wrong, so that all of it is told at once. */
export class Report {
  readonly file: string;
  readonly source: Source;
  readonly variables: Variables;
  readonly root: Site = new Site(this, []);
  readonly #found = { errors: new Map<string, Fault>(), warnings: new Map<string, Fault>() };
  /** The paths of the sites that are broken. */
  readonly broken = new Set<string>();
  /** The files and folders that the routes file names. */
  readonly namedPaths = new Set<string>();

  constructor(file: string, source: Source, variables: Variables) {
    this.file = file;
    this.source = source;
    this.variables = variables;
    for (const fault of source.faults) this.add('errors', fault);
  }

  get failed(): boolean {
    return this.#found.errors.size > 0;
  }

  isFull(severity: Severity): boolean {
    return this.#found[severity].size > MAX_SHOWN;
  }

  hasWarningAt(offset: number): boolean {
    return [...this.#found.warnings.values()].some((fault) => fault.offset === offset);
  }

  /** An anchor or a default that many routes share is reported once. */
  add(severity: Severity, fault: Fault, subject = ''): void {
    const id = `${fault.offset} ${fault.message}`;
    if (this.isFull(severity) || this.#found[severity].has(id)) return;
    this.#found[severity].set(id, {
      ...fault,
      message: subject ? `${subject}: ${fault.message}` : fault.message,
    });
  }

  diagnostics(severity: Severity): Diagnostic[] {
    // Starring a secret such as "secret" out of our own sentences would give it away.
    const secrets = [...this.variables.secrets].filter((secret) => !/^[a-z]{1,10}$/.test(secret));
    const masking = new Secrets(secrets);
    const faults = [...this.#found[severity].values()].sort((a, b) => a.offset - b.offset);
    return faults.map(({ offset, message, hint }, index) => {
      const place = { file: this.file, ...this.source.position(offset) };
      if (index === MAX_SHOWN)
        return { ...place, message: `there are more ${severity}; only ${MAX_SHOWN} are shown` };
      return {
        ...place,
        message: masking.mask(message),
        hint,
        source: excerpt(this.source, place.line, secrets),
      };
    });
  }
}

/** One place in the routes file, and the means to complain about it. */
export class Site {
  readonly path: Path;
  readonly report: Report;

  constructor(report: Report, path: Path) {
    this.report = report;
    this.path = path;
  }

  at(...keys: Path): Site {
    return new Site(this.report, [...this.path, ...keys]);
  }

  /** The value is written but could not be used, and that has been told. What follows from it is not. */
  get broken(): boolean {
    return this.report.broken.size > 0 && this.report.broken.has(this.path.join('\n'));
  }

  get isWritten(): boolean {
    return this.report.source.tree.find(this.path).exact;
  }

  /** The single value here, as it is spelled. */
  get source(): string | undefined {
    const { value } = this.report.source.tree.find(this.path);
    return isScalar(value) ? value.source : undefined;
  }

  /** The keys of the mapping here, including those whose values could not be used. */
  get writtenKeys(): string[] {
    const { tree } = this.report.source;
    const { value, exact } = tree.find(this.path);
    return exact ? [...(tree.entries(value)?.keys() ?? [])] : [];
  }

  /** A path that is written here starts at the routes file's folder. */
  wholePath(written: string): string {
    const path = resolve(/* turbopackIgnore: true */ dirname(this.report.file), written);
    this.report.namedPaths.add(path);
    return path;
  }

  markBroken(): void {
    this.report.broken.add(this.path.join('\n'));
  }

  error(message: string, hint?: string, aim: Aim = 'value'): undefined {
    this.#add('errors', message, hint, aim);
  }

  warn(message: string, hint?: string, aim: Aim = 'value'): void {
    this.#add('warnings', message, hint, aim);
  }

  /** Runs a parser, and reports what it throws as this value's fault. */
  attempt<Value>(parse: () => Value, aim?: Aim): Value | undefined {
    try {
      return parse();
    } catch (error) {
      const known = error instanceof ValueError ? error : undefined;
      this.error(messageOf(error), known?.hint, aim ?? known?.offset);
      this.markBroken();
      return undefined;
    }
  }

  #add(severity: Severity, message: string, hint: string | undefined, aim: Aim): void {
    if (this.broken || this.report.isFull(severity)) return;
    const steps = aim === 'key' ? this.path.slice(0, -1) : this.path;
    const subject = steps.filter((step) => typeof step === 'string').join('.');
    this.report.add(severity, { offset: this.report.source.locate(this.path, aim), message, hint }, subject);
  }
}
