import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Env } from '../../config/environment.ts';
import type { Secrets } from '../../core/secrets.ts';
import type { Spans } from './spans.ts';

const WAIT_FOR_FLUSH = 1500;
const PROTOCOLS = ['http/protobuf', 'http/json'];
/** Where every copy of OpenTelemetry's API keeps what an app has registered. */
const REGISTERED = Symbol.for('opentelemetry.js.api.1');

const appHasSdk = (): boolean =>
  REGISTERED in globalThis && Reflect.get(globalThis, REGISTERED)?.trace !== undefined;

/** Says whether requests are traced. Until they are, no OpenTelemetry package is loaded. */
export class Tracing {
  readonly #log: Logger;
  readonly #secrets: () => Secrets;
  #spans: Spans | undefined;
  #waitsForApp = false;
  #flush: (() => Promise<void>) | undefined;

  constructor(log: Logger, secrets: () => Secrets) {
    this.#log = log;
    this.#secrets = secrets;
  }

  get spans(): Spans | undefined {
    // An app may register its SDK after it has started the gateway.
    if (this.#waitsForApp && appHasSdk()) void this.#useApps();
    return this.#spans;
  }

  async start(env: Env): Promise<void> {
    if (env.OTEL_SDK_DISABLED?.toLowerCase() === 'true') return;
    if (appHasSdk()) return this.#useApps();
    this.#waitsForApp = true;
    const base = env.OTEL_EXPORTER_OTLP_ENDPOINT?.replace(/\/$/, '');
    const url = env.OTEL_EXPORTER_OTLP_TRACES_ENDPOINT || (base && `${base}/v1/traces`);
    if (!url || !/otlp/.test(env.OTEL_TRACES_EXPORTER || 'otlp')) return;
    const protocol =
      env.OTEL_EXPORTER_OTLP_TRACES_PROTOCOL || env.OTEL_EXPORTER_OTLP_PROTOCOL || 'http/protobuf';
    if (!PROTOCOLS.includes(protocol) || !/^https?:$/.test(URL.parse(url)?.protocol ?? '')) {
      this.#log.warn(
        `Tracing is off: it needs an http or https OTEL_EXPORTER_OTLP_ENDPOINT, and ${PROTOCOLS.join(' or ')} as the protocol.`,
      );
      return;
    }
    const [{ createExport }, { ownRecorder }, { Spans }] = await Promise.all([
      import('./exporter.ts'),
      import('./own-recorder.ts'),
      import('./spans.ts'),
    ]);
    const { processor, resource } = await createExport(url, protocol, env, this.#log);
    this.#spans = new Spans(ownRecorder({ processor, resource, secrets: this.#secrets }, process.env));
    this.#flush = () => processor.shutdown().catch(() => {});
  }

  async close(): Promise<void> {
    if (this.#flush) await Promise.race([this.#flush(), sleep(WAIT_FOR_FLUSH, undefined, { ref: false })]);
  }

  async #useApps(): Promise<void> {
    this.#waitsForApp = false;
    const [{ appRecorder }, { Spans }] = await Promise.all([
      import('./app-recorder.ts'),
      import('./spans.ts'),
    ]);
    this.#spans = new Spans(appRecorder(this.#secrets));
  }
}
