import { dirname, resolve } from 'node:path';
import { isScalar } from 'yaml';
import { messageOf } from '../core/errors.ts';
import { Secrets } from '../core/secrets.ts';
import { type Diagnostic, shortPath, ValueError } from './diagnostics.ts';
import type { MarkTree } from './marks.ts';
import { type Span, showableSpan } from './showable.ts';
import type { Variables } from './variables.ts';
import { excerpt } from './yaml/excerpt.ts';
import type { Aim, Source } from './yaml/source.ts';
import type { Fault, Path } from './yaml/tree.ts';

const MAX_SHOWN = 100;

export type Severity = 'errors' | 'warnings';

/** The routes file, or one that it includes. */
export interface Origin {
  file: string;
  source: Source;
}

interface Finding extends Fault {
  origin: Origin;
  /** A value that the excerpt need not star out. */
  shown?: Span | undefined;
}

/** One load of a routes file. It collects what is wrong, so that all of it is reported at once. */
export class Report {
  readonly main: Origin;
  readonly markTree: MarkTree;
  readonly variables: Variables;
  readonly root: ConfigLocation = new ConfigLocation(this, []);
  /** In the order in which they were read. */
  readonly origins: Origin[] = [];
  /** Where each entry of an included file came from, by its section and name. */
  readonly #entryOrigins = new Map<string, Origin>();
  readonly #found = { errors: new Map<string, Finding>(), warnings: new Map<string, Finding>() };
  /** The paths of the sites that are broken. */
  readonly broken = new Set<string>();
  /** The files and folders that the routes file names. */
  readonly namedPaths = new Set<string>();
  /** The file that holds the functions. A build needs it even where the load fails. */
  functionsFile: string | undefined;

  constructor(main: Origin, markTree: MarkTree, variables: Variables) {
    this.main = main;
    this.markTree = markTree;
    this.variables = variables;
    this.addFile(main);
  }

  /** Adds a file to the load, and returns its root. */
  addFile(origin: Origin): ConfigLocation {
    this.origins.push(origin);
    for (const fault of origin.source.faults) this.add('errors', { ...fault, origin });
    return new ConfigLocation(this, [], origin);
  }

  setOrigin(section: string, name: string, origin: Origin): void {
    this.#entryOrigins.set(`${section}\n${name}`, origin);
  }

  originOf([section, name]: Path): Origin {
    if (this.#entryOrigins.size === 0 || name === undefined) return this.main;
    return this.#entryOrigins.get(`${section}\n${name}`) ?? this.main;
  }

  get failed(): boolean {
    return this.#found.errors.size > 0;
  }

  isFull(severity: Severity): boolean {
    return this.#found[severity].size > MAX_SHOWN;
  }

  hasWarningAt(origin: Origin, offset: number): boolean {
    return [...this.#found.warnings.values()].some(
      (found) => found.origin === origin && found.offset === offset,
    );
  }

  /** An anchor or a default that many routes share is reported once. */
  add(severity: Severity, finding: Finding, subject = ''): void {
    const id = `${finding.origin.file} ${finding.offset} ${finding.message}`;
    if (this.isFull(severity) || this.#found[severity].has(id)) return;
    this.#found[severity].set(id, {
      ...finding,
      message: subject ? `${subject}: ${finding.message}` : finding.message,
    });
  }

  diagnostics(severity: Severity): Diagnostic[] {
    // Starring a secret such as "secret" out of our own sentences would give it away.
    const secrets = [...this.variables.secrets].filter((secret) => !/^[a-z]{1,10}$/.test(secret));
    const masking = new Secrets(secrets);
    const rank = ({ origin }: Finding) => this.origins.indexOf(origin);
    const findings = [...this.#found[severity].values()].sort(
      (a, b) => rank(a) - rank(b) || a.offset - b.offset,
    );
    return findings.map(({ origin: { file, source }, offset, message, hint, shown }, index) => {
      const place = { file, ...source.position(offset) };
      if (index === MAX_SHOWN)
        return { ...place, message: `there are more ${severity}; only ${MAX_SHOWN} are shown` };
      return {
        ...place,
        message: masking.mask(message),
        hint,
        source: excerpt(source, place.line, secrets, shown),
      };
    });
  }
}

/** One place in the routes file, with methods that report errors and warnings there. */
export class ConfigLocation {
  readonly path: Path;
  readonly report: Report;
  readonly #origin: Origin | undefined;

  /** Without `origin`, the path is into all the files as one. */
  constructor(report: Report, path: Path, origin?: Origin) {
    this.report = report;
    this.path = path;
    this.#origin = origin;
  }

  at(...keys: Path): ConfigLocation {
    return new ConfigLocation(this.report, [...this.path, ...keys], this.#origin);
  }

  get parent(): ConfigLocation {
    return new ConfigLocation(this.report, this.path.slice(0, -1), this.#origin);
  }

  /** The file that this place is in. */
  get origin(): Origin {
    return this.#origin ?? this.report.originOf(this.path);
  }

  position(aim: Aim = 'value'): { file: string; line: number; column: number } {
    const { file, source } = this.origin;
    return { file, ...source.position(source.locate(this.path, aim)) };
  }

  /** As `file:line`, for a message about another place. */
  describePlace(aim?: Aim): string {
    const { file, line } = this.position(aim);
    return `${shortPath(file)}:${line}`;
  }

  /** Whether the value is written but unusable. Further errors about it are suppressed. */
  get broken(): boolean {
    if (this.report.broken.size === 0) return false;
    // One broken value may stand for a whole list, as "a, b" does.
    const isItem = typeof this.path.at(-1) === 'number';
    return this.report.broken.has(this.path.join('\n')) || (isItem && this.parent.broken);
  }

  get isWritten(): boolean {
    return this.origin.source.tree.find(this.path).exact;
  }

  /** The single value here, as it is spelled. */
  get source(): string | undefined {
    const { value } = this.origin.source.tree.find(this.path);
    return isScalar(value) ? value.source : undefined;
  }

  /** The keys of the mapping here, including those whose values could not be used. */
  get writtenKeys(): string[] {
    // Each file may add to a section.
    const origins = this.path.length === 1 && !this.#origin ? this.report.origins : [this.origin];
    return origins.flatMap(({ source: { tree } }) => {
      const { value, exact } = tree.find(this.path);
      return exact ? [...(tree.entries(value)?.keys() ?? [])] : [];
    });
  }

  /** Resolves a path that is written here against this file's folder. */
  absolutePath(written: string): string {
    const path = resolve(/* turbopackIgnore: true */ dirname(this.origin.file), written);
    this.report.namedPaths.add(path);
    return path;
  }

  markBroken(): void {
    this.report.broken.add(this.path.join('\n'));
  }

  error(message: string, hint?: string, aim: Aim = 'value'): undefined {
    if (!this.broken) this.#add('errors', message, hint, aim);
  }

  /** Reports an unknown key even if its value is broken, which may only mean that a variable is not set. */
  unknownKey(message: string, hint?: string): void {
    this.#add('errors', message, hint, 'key');
  }

  warn(message: string, hint?: string, aim: Aim = 'value'): void {
    if (!this.broken) this.#add('warnings', message, hint, aim);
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
    if (this.report.isFull(severity)) return;
    const steps = aim === 'key' ? this.path.slice(0, -1) : this.path;
    const subject = steps.filter((step) => typeof step === 'string').join('.');
    const { origin, path, report } = this;
    const offset = origin.source.locate(path, aim);
    const shown = showableSpan(origin.source.tree, report.markTree, path, message);
    report.add(severity, { origin, offset, message, hint, shown }, subject);
  }
}
