import {
  defaultResource,
  detectResources,
  envDetector,
  resourceFromAttributes,
} from '@opentelemetry/resources';
import { BasicTracerProvider, BatchSpanProcessor, type SpanExporter } from '@opentelemetry/sdk-trace-base';
import type { Logger } from 'pino';
import type { Env } from '../../config/environment.ts';
import { codeOf } from '../../core/errors.ts';

export type OwnProvider = BasicTracerProvider;

/** An SDK that samples, batches and sends spans. It is not registered, so an app's setup is left alone. */
export async function createProvider(
  url: string,
  protocol: string,
  env: Env,
  log: Logger,
): Promise<OwnProvider> {
  const { OTLPTraceExporter } = await (protocol === 'http/json'
    ? import('@opentelemetry/exporter-trace-otlp-http')
    : import('@opentelemetry/exporter-trace-otlp-proto'));
  const otlp = new OTLPTraceExporter({ url });
  let isFailing = false;
  const exporter: SpanExporter = {
    export: (spans, done) =>
      otlp.export(spans, (result) => {
        if (result.error && !isFailing)
          log.warn(
            { reason: codeOf(result.error) ?? result.error.message },
            'The trace collector failed; spans are being dropped',
          );
        isFailing = result.error !== undefined;
        done(result);
      }),
    forceFlush: () => otlp.forceFlush(),
    shutdown: () => otlp.shutdown(),
  };
  const resource = defaultResource()
    .merge(resourceFromAttributes({ 'service.name': env.OTEL_SERVICE_NAME || 'postern' }))
    .merge(detectResources({ detectors: [envDetector] }));
  return new BasicTracerProvider({ resource, spanProcessors: [new BatchSpanProcessor(exporter)] });
}
