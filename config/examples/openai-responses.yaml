# yaml-language-server: $schema=../routes.schema.json
#
# OpenAI's Responses API, behind a daily allowance of tokens for each user.
#
#   const openai = new OpenAI({ baseURL: `${location.origin}/api/openai`, apiKey: usersToken, dangerouslyAllowBrowser: true });
#   await openai.responses.create({ input: 'Hello', stream: true });
version: 1

auth:
  users:
    jwt: { secret: "${LOGIN_SECRET}" }

upstreams:
  openai:
    url: ${OPENAI_URL:-https://api.openai.com}
    headers: { authorization: "Bearer ${OPENAI_API_KEY}" }
    # These name your organisation, and tell of its limits.
    dropHeaders: [openai-*, x-ratelimit-*]

routes:
  responses:
    path: /openai/responses
    methods: [POST]
    auth: users
    # A reply that does not stream sends its headers only once it is complete.
    timeout: 60s
    body:
      maxSize: 100kb
      schema:
        type: object
        required: [input]
        properties:
          stream: { type: boolean }
          # Text alone, since the size of a request does not tell what a linked file will cost.
          input:
            type: [string, array]
            items:
              type: object
              required: [role, content]
              properties: { role: { type: string }, content: { type: string } }
    concurrency: { limit: 2, by: user }
    rateLimit:
      limit: 200000/1d
      by: user
      cost:
        # A token for each character that was sent, the longest answer, and room for the instructions.
        reserve: $length($string(body.input)) + 1000 + 100
        # A whole reply has the first of these, and a stream's last event the second.
        charge: [usage.total_tokens, response.usage.total_tokens]
    proxy:
      upstream: openai
      path: /v1/responses
      query: {}
      # All users share your account, so nothing is stored there, and previous_response_id is not passed on.
      # The reply repeats the instructions, so they are no secret.
      body: |
        {
          "model": "gpt-4.1-mini",
          "max_output_tokens": 1000,
          "instructions": "Be brief.",
          "store": false,
          "stream": body.stream,
          "input": $type(body.input) = "string"
            ? body.input
            : [body.input[role in ["user", "assistant"]].{ "role": role, "content": content }]
        }
