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
    # Hide the reply headers that reveal your organisation and its rate limits.
    dropHeaders: [openai-*, x-ratelimit-*]

routes:
  responses:
    path: /openai/responses
    methods: [POST]
    auth: users
    # Without streaming, the provider sends nothing until the answer is complete, so allow it time.
    timeout: 60s
    body:
      maxSize: 100kb
      schema:
        type: object
        required: [input]
        properties:
          stream: { type: boolean }
          # Accept only text. A link to a file is short, but can cost far more than the reserve.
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
        # Reserve one token for each character sent, plus the longest answer and the instructions.
        reserve: $length($string(body.input)) + 1000 + 100
        # A plain reply has the first of these fields. A stream has the second, in its last event.
        charge: "[usage, response.usage].total_tokens"
    proxy:
      upstream: openai
      path: /v1/responses
      query: {}
      # All users share your OpenAI account. To keep their chats apart, the route has OpenAI store nothing, and
      # does not pass on previous_response_id.
      # OpenAI repeats the instructions in its reply, so put no secret in them.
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
