import type { Guard } from '../../core/call.ts';
import type { RouteRules } from '../../core/config.ts';
import { type FieldError, invalidFields } from '../../core/errors.ts';
import { snapped } from '../../routing/snap.ts';
import { formatQuery, parseQuery } from '../../routing/url.ts';
import { parameterReader } from '../../validation/parameters.ts';

/** Validates and converts `params` and `query`, and rebuilds the query string from the declared parameters. */
export function parametersGuard(route: RouteRules): Guard {
  const readParams = parameterReader(route.params, 'params');
  const readQuery = route.query && parameterReader(route.query, 'query');
  return (call) => {
    // On a signed route the signature guard has already chosen the values.
    if (!route.signed && call.verified.search)
      call.verified.query = snapped(parseQuery(call.verified.search), route.query);
    const faults: FieldError[] = [];
    call.verified.params = readParams(call.verified.params, faults);
    if (readQuery) call.verified.query = readQuery(call.verified.query, faults);
    if (faults.length > 0) throw invalidFields(faults);
    if (readQuery || route.signed) call.verified.search = formatQuery(call.verified.query);
    return undefined;
  };
}
