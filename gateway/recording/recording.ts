import { Readable } from 'node:stream';
import type { CacheResult, Call, MaybePromise, Reply } from '../core/call.ts';
import type { RouteConfig } from '../core/config.ts';
import { type GatewayError, isGatewayError, toGatewayError } from '../core/errors.ts';
import { isMapping } from '../core/json.ts';
import type { RecordedRequest, RecordedStage, RecordedWork, Recorder } from '../core/recorder.ts';
import { remembered } from '../core/remembered.ts';
import type { Secrets } from '../core/secrets.ts';
import type { AboutCall, Trace } from '../core/trace.ts';
import type { ExpressionLines } from '../expression/lines.ts';
import { causeOf } from '../telemetry/log.ts';
import { transportFailure } from '../upstream/failures.ts';
import type { UpstreamConfig } from '../upstream/settings.ts';
import { contentOf } from './bodies.ts';
import { CACHE_WORDS } from './cache-words.ts';
import { describeReply, describeRequest, nameOfCall } from './calls.ts';
import { absentNames } from './misspellings.ts';
import { Redactor } from './redactor.ts';
import { checkResponse } from './response-check.ts';
import type { Timeline, TimelineEntry } from './timeline.ts';

export const MAX_ENTRIES = 200;
const MAX_EXTRA_FAILURES = 20;
export const LONGEST_VALUE = 1024;
const LONGEST_NOTE = 4096;

export interface RecordingContext {
  /** Whether somebody will read the whole timeline, and not only the findings. */
  isTried: boolean;
  route: RouteConfig | undefined;
  upstreams: Record<string, UpstreamConfig>;
  secrets: Secrets;
  expressionLines: ExpressionLines;
  /** Called at once for each call, expression or reply that belongs in the debug log. */
  onFinding?: ((finding: Finding) => void) | undefined;
}

export type Finding = Pick<TimelineEntry, 'name' | 'notes'> &
  Partial<Pick<TimelineEntry, 'place' | 'value' | 'outcome'>> & { kind: 'call' | 'expression' | 'response' };

/** What one request does. Entries are masked as they are read, so a secret that shows late is hidden in all of them. */
export class Recording implements Recorder {
  readonly redactor: Redactor;
  readonly #call: Call;
  readonly #context: RecordingContext;
  readonly #entries: TimelineEntry[] = [];
  readonly #notes: string[] = [];
  /** The explanations given so far, so that a step does not repeat the error of a call within it. */
  readonly #explained = new Set<string>();
  /** The first good run of each expression. A stream's `cost.charge` runs for every event. */
  readonly #firstRuns = new Map<string, TimelineEntry>();
  /** The expressions that `onFinding` has been told of, with how they went. */
  readonly #reported = new Set<string>();
  #omitted = 0;
  #stage: { stage: RecordedStage; entry: TimelineEntry } | undefined;
  #cacheEntry: TimelineEntry | undefined;

  constructor(call: Call, context: RecordingContext) {
    this.#call = call;
    this.#context = context;
    this.redactor = new Redactor(context.secrets, context.route?.signIn !== undefined);
    this.redactor.learnFromHeaders(call.incoming.headers);
    this.redactor.learnFromQuery(call.verified.search);
    this.redactor.learnFromValue(call.verified.params);
  }

  /** The request's trace, if it has one, with this as its recorder. */
  joinedTo(trace: Trace | undefined): Trace {
    return {
      id: trace?.id,
      client: (request, about) => trace?.client(request, about) ?? { headers: undefined },
      recorder: this,
    };
  }

  reach(stage?: RecordedStage): void {
    this.redactor.learn(this.#call.verified.user?.accessToken);
    if (this.#stage) {
      const established = this.#stage.stage.established?.(this.#call);
      const isEmpty = isMapping(established) && Object.keys(established).length === 0;
      this.#succeed(this.#stage.entry, 'passed', isEmpty ? undefined : established);
    }
    this.#stage = stage && { stage, entry: this.#begin('guard', stage.name) };
    if (!stage && this.#context.route?.cache) this.#cacheEntry = this.#begin('cache', 'route');
  }

  watch<T>(work: RecordedWork, run: () => MaybePromise<T>, shown = (result: T): unknown => result) {
    const entry = this.#begin(work.kind, work.name);
    const succeeded = (result: T): T => {
      this.#succeed(entry, 'done', shown(result));
      if (work.kind !== 'expression') return result;
      this.#review(entry, work);
      this.#foldIfRepeated(entry, work.source);
      return result;
    };
    const failed = (error: unknown): never => {
      // Anything else that a step throws is a reply which it relays.
      if (isGatewayError(error) || error instanceof Error) this.#fail(entry, toGatewayError(error));
      else this.#succeed(entry, 'relayed');
      if (work.kind === 'expression') this.#review(entry, work);
      throw error;
    };
    let result: MaybePromise<T>;
    try {
      result = run();
    } catch (error) {
      return failed(error);
    }
    return result instanceof Promise ? result.then(succeeded, failed) : succeeded(result);
  }

  async watchCall(request: RecordedRequest, about: AboutCall | undefined, send: () => Promise<Reply>) {
    // A refresh may have replaced the token since the guards ran.
    this.redactor.learn(this.#call.verified.user?.accessToken);
    const entry = this.#begin('call', nameOfCall(about));
    const upstream = about && this.#context.upstreams[about.upstream];
    Object.assign(entry, describeRequest(request, upstream, this.redactor));
    try {
      const received = await send();
      this.#end(entry, String(received.status));
      this.redactor.learnFromReplyHeaders(received.headers);
      entry.failed = received.status >= 400;
      if (entry.failed) this.#keepFailure(entry);
      // The log has no use for a good reply, which is then not held up.
      else if (!this.#context.isTried) return received;
      const { reply, value } = await describeReply(received, this.redactor);
      entry.value = value;
      return reply;
    } catch (cause) {
      this.#fail(entry, transportFailure('The server', cause));
      throw cause;
    } finally {
      if (entry.failed) this.#report('call', entry);
    }
  }

  noteStepCache(step: string, result: CacheResult): void {
    this.#begin('cache', `step ${step}`).outcome = CACHE_WORDS[result];
  }

  /** Records the request's reply, and returns the reply to send. */
  async answered(received: Reply): Promise<Reply> {
    if (this.#stage) this.#succeed(this.#stage.entry, `answered ${received.status}`);
    this.#stage = undefined;
    const { route } = this.#context;
    if (!route) return received;
    const { reply, mismatch } = await checkResponse(route, this.#call.method, received);
    if (mismatch) {
      this.#notes.push(mismatch);
      this.#context.onFinding?.({ kind: 'response', name: route.name, notes: [this.#maskNote(mismatch)] });
    }
    return reply;
  }

  failed(error: GatewayError): void {
    if (this.#stage) this.#fail(this.#stage.entry, error);
    else this.#notes.push(...this.#explain(error));
    this.#stage = undefined;
  }

  timeline(): Timeline {
    // The cache sets its result only when there is a reply, so a request that failed was a miss.
    if (this.#cacheEntry) this.#cacheEntry.outcome = CACHE_WORDS[this.#call.forReply.cacheResult ?? 'miss'];
    return {
      entries: this.#entries.map((entry) => this.#masked(entry)).sort((a, b) => a.start - b.start),
      omitted: this.#omitted,
      duration: this.#now(),
      notes: this.#notes.map((note) => this.#maskNote(note)),
    };
  }

  #now(): number {
    return performance.now() - this.#call.receivedAt;
  }

  #begin(kind: TimelineEntry['kind'], name: string): TimelineEntry {
    const entry = {
      kind,
      name,
      start: this.#now(),
      duration: 0,
      outcome: 'unfinished',
      failed: false,
      notes: [],
    };
    if (this.#entries.length < MAX_ENTRIES) this.#entries.push(entry);
    else this.#omitted++;
    return entry;
  }

  #end(entry: TimelineEntry, outcome: string): void {
    entry.duration = this.#now() - entry.start;
    entry.outcome = outcome;
  }

  /** The value is copied now, since a later function may change it. */
  #succeed(entry: TimelineEntry, outcome: string, result?: unknown): void {
    this.#end(entry, outcome);
    const value = shownValue(result);
    if (value === undefined) return;
    this.redactor.learnFromValue(value);
    entry.value = this.redactor.excerpt(value);
  }

  #fail(entry: TimelineEntry, error: GatewayError): void {
    const wasAbandoned = error.code === 'client_closed';
    this.#end(entry, wasAbandoned ? 'no longer wanted' : error.code);
    if (wasAbandoned) return;
    entry.failed = true;
    entry.notes.push(...this.#explain(error));
    this.#keepFailure(entry);
  }

  /** Failures are what a timeline is read for, so a full one has room for a few more. */
  #keepFailure(entry: TimelineEntry): void {
    if (this.#entries.includes(entry) || this.#entries.length === MAX_ENTRIES + MAX_EXTRA_FAILURES) return;
    this.#entries.push(entry);
    this.#omitted--;
  }

  /** Returns the notes for an error, or none if it has already been explained. */
  #explain(error: GatewayError): string[] {
    const evidence = this.redactor.hidesAll ? undefined : error.extras.evidence;
    // The caller is told only to see the log.
    const detail = error.code === 'internal_error' ? undefined : error.message;
    const notes = [detail, causeOf(error), evidence].filter((note) => note !== undefined);
    if (this.#explained.has(notes.join())) return [];
    this.#explained.add(notes.join());
    return notes;
  }

  /** Adds an expression's place in the file, and the names that its input lacks. */
  #review(entry: TimelineEntry, { source, input }: Extract<RecordedWork, { kind: 'expression' }>): void {
    const placeOf = (position?: number) =>
      this.#context.expressionLines.placeOf(this.#context.route?.name ?? '', source, position);
    entry.place = placeOf();
    this.redactor.learnFromValue(input);
    const absent = absentNames(source, input);
    for (const { name, position, meant } of absent) {
      const advice = meant ? ` Did you mean "${meant}"?` : '';
      entry.notes.push(`Nothing in its input is named "${name}" (${placeOf(position)}).${advice}`);
    }
    // A field that is merely absent is often optional, and would fill the log.
    const isWorthLogging = entry.failed || absent.some(({ meant }) => meant);
    const subject = `${entry.name} ${entry.outcome}`;
    if (!isWorthLogging || this.#reported.has(subject)) return;
    this.#reported.add(subject);
    this.#report('expression', entry);
  }

  /** Later runs only add to the first one's entry, so that they crowd nothing out. The last value is kept. */
  #foldIfRepeated(entry: TimelineEntry, source: string): void {
    const first = remembered(this.#firstRuns, `${entry.name} ${source}`, () => entry);
    if (first === entry) return;
    // An expression never waits, so nothing has begun since.
    if (this.#entries.at(-1) === entry) this.#entries.pop();
    else this.#omitted--;
    first.runs = (first.runs ?? 1) + 1;
    first.duration += entry.duration;
    first.value = entry.value ?? first.value;
    first.notes = first.notes.filter((note) => entry.notes.includes(note));
  }

  #report(kind: Finding['kind'], entry: TimelineEntry): void {
    this.#context.onFinding?.({ ...this.#masked(entry), kind });
  }

  #masked(entry: TimelineEntry): TimelineEntry {
    const mask = (text: string | undefined, length: number) => text && cut(this.redactor.mask(text), length);
    return {
      ...entry,
      place: mask(entry.place, LONGEST_VALUE),
      sent: mask(entry.sent, LONGEST_NOTE),
      value: mask(entry.value, LONGEST_VALUE),
      notes: entry.notes.map((note) => this.#maskNote(note)),
    };
  }

  #maskNote(note: string): string {
    return cut(this.redactor.mask(note), LONGEST_NOTE);
  }
}

/** Unwraps a result: an expression may return serialised JSON, and a route's own function returns a reply. */
function shownValue(result: unknown): unknown {
  if (Buffer.isBuffer(result)) return contentOf(result);
  const body = isMapping(result) && typeof result.status === 'number' ? result.body : undefined;
  if (body instanceof Readable) return undefined;
  return Buffer.isBuffer(body) ? contentOf(body) : result;
}

function cut(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length)}…` : text;
}
