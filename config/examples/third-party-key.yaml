# yaml-language-server: $schema=../routes.schema.json
# The browser searches a paid service without seeing its key, and can send nothing but `q`.
version: 1

upstreams:
  films:
    url: ${FILMS_URL:-https://films.example}
    headers:
      authorization: Bearer ${FILMS_KEY}
    budget: 1000/1d

routes:
  films:
    path: /films
    rateLimit: 30/1m
    cache: 1h
    query:
      q: { type: string, maxLength: 100, required: true }
    proxy: { upstream: films, path: /search }
