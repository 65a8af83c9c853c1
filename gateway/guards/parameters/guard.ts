import type { Guard } from '../../core/call.ts';
import type { RouteRules } from '../../core/config.ts';
import { type FieldError, invalidFields } from '../../core/errors.ts';
import { snapped } from '../../routing/snap.ts';
import { formatQuery, parseQuery } from '../../routing/url.ts';
import { parameterReader } from '../../validation/parameters.ts';

/** Types `params` and `query`, and rebuilds the query string from what is left. */
export function parametersGuard(route: RouteRules): Guard {
  const readParams = parameterReader(route.params, 'params');
  const readQuery = route.query && parameterReader(route.query, 'query');
  return (call) => {
    // On a signed route the signature guard has already chosen the values.
    if (!route.signed && call.search) call.query = snapped(parseQuery(call.search), route.query);
    const faults: FieldError[] = [];
    call.params = readParams(call.params, faults);
    if (readQuery) call.query = readQuery(call.query, faults);
    if (faults.length > 0) throw invalidFields(faults);
    if (readQuery || route.signed) call.search = formatQuery(call.query);
    return undefined;
  };
}
