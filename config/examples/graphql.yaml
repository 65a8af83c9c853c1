# yaml-language-server: $schema=../routes.schema.json
# One fixed GraphQL query as a cached GET. Callers choose its variable and nothing else.
version: 1

upstreams:
  graph:
    url: ${GRAPHQL_URL:-http://127.0.0.1:4000}

routes:
  country:
    path: /countries/[code]
    cache: 1h
    compose:
      found:
        upstream: graph
        method: POST
        path: /graphql
        body:
          query: "query ($code: ID!) { country(code: $code) { name } }"
          variables:
            code: ${params.code}
        # GraphQL reports its failures with status 200.
        failWhen: $exists(errors)
        require: data.country
    shape: steps.found.data.country
