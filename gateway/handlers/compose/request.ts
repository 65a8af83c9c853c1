import { type Call, effectsOfReading } from '../../core/call.ts';
import type { Limits, RouteConfig } from '../../core/config.ts';
import { fillJson, resolve, type Scope } from '../../core/template.ts';
import { jsonWriter } from '../../expression/route-expression.ts';
import { DECODABLE } from '../../http/encoding.ts';
import type { UpstreamRequest } from '../../upstream/types.ts';
import { type HeaderForwarder, isConditionalHeader } from '../forwarding/request-headers.ts';
import { compileRequestTemplate, fillQuery } from '../forwarding/request-template.ts';
import { callPlaceholders, mayWrite, type StepConfig } from './step-settings.ts';

export type StepRequest = UpstreamRequest & { body: Buffer | undefined };

/** Makes the function that builds a step's request from the call and the results of earlier steps. */
export function requestMaker(
  route: RouteConfig,
  step: string,
  config: StepConfig,
  forwarder: HeaderForwarder,
  limits: Limits,
) {
  const { upstream } = forwarder;
  const template = compileRequestTemplate(route, config, upstream);
  const { method, body: json, form } = config;
  const readOnly = !mayWrite(config);
  const accept = config.parse === 'text' ? '*/*' : 'application/json';
  const contentType = form ? 'application/x-www-form-urlencoded' : json && 'application/json';
  const hidesLanguage = !upstream.transparent && !upstream.forwardHeaders.includes('accept-language');

  // A step makes its own request, so the caller's content and conditional headers do not apply to it.
  const isCallerOnlyHeader = (name: string) =>
    name.startsWith('content-') || isConditionalHeader(name) || (hidesLanguage && name === 'accept-language');

  const writeJson = json && jsonWriter(`The body of step "${step}"`, limits);
  const checkSizes = sizeChecker(route, step, config, limits);
  const bodyFor = (scope: Scope): Buffer | undefined => {
    if (form) return Buffer.from(fillQuery(form, scope));
    return json && writeJson?.(fillJson(json, scope));
  };

  return (call: Call, scope: Scope): StepRequest => {
    checkSizes(scope);
    const body = bodyFor(scope);
    const headers = forwarder.headersFor(call, isCallerOnlyHeader);
    headers.accept = accept;
    headers['accept-encoding'] = DECODABLE;
    if (contentType) headers['content-type'] = contentType;
    template.setHeaders(headers, scope);
    return {
      step,
      method,
      path: template.url(scope, '', ''),
      headers,
      body,
      personal: forwarder.forwardsCredentials(call),
      readOnly,
      effects: readOnly ? effectsOfReading(call) : call.effects,
    };
  };
}

/**
 * Makes a check that the `forEach` results that a step reads are not too large as text. Such a result can
 * hold one cached reply thousands of times, and filling a placeholder cannot be interrupted. So each is first
 * written as JSON within the limits of an expression.
 */
function sizeChecker({ handler }: RouteConfig, step: string, config: StepConfig, limits: Limits) {
  const isRepeated = (name = '') => {
    const other = handler.kind === 'compose' ? handler.steps[name] : undefined;
    return other !== undefined && 'forEach' in other && other.forEach !== undefined;
  };
  const lists = callPlaceholders(config).filter(
    ({ scope, path }) => scope === 'steps' && isRepeated(path[0]),
  );
  const writeJson = jsonWriter(`A placeholder of step "${step}"`, limits);
  return (scope: Scope): void => {
    for (const list of lists) writeJson(resolve(list, scope));
  };
}
