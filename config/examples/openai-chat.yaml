# yaml-language-server: $schema=../routes.schema.json
#
# OpenAI's Chat Completions, behind a daily allowance of tokens for each user.
#
#   const openai = new OpenAI({ baseURL: `${location.origin}/api/openai`, apiKey: usersToken, dangerouslyAllowBrowser: true });
#   await openai.chat.completions.create({ model: 'any', messages, stream: true });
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
  # Any other provider with the same API. If you have none, remove this and "fallback".
  backup:
    url: ${BACKUP_URL}
    headers: { authorization: "Bearer ${BACKUP_API_KEY}" }
    dropHeaders: [openai-*, x-ratelimit-*]

routes:
  chat:
    path: /openai/chat/completions
    methods: [POST]
    auth: users
    # Without streaming, the provider sends nothing until the answer is complete, so allow it time.
    timeout: 60s
    body:
      maxSize: 100kb
      schema:
        type: object
        required: [messages]
        properties:
          stream: { type: boolean }
          messages:
            type: array
            minItems: 1
            items:
              type: object
              required: [role, content]
              # Accept only text. A link to a picture is short, but can cost far more than the reserve.
              properties: { role: { type: string }, content: { type: string } }
    concurrency: { limit: 2, by: user }
    rateLimit:
      limit: 200000/1d
      by: user
      cost:
        # Reserve one token for each character sent, plus the longest answer and the system prompt.
        reserve: $length($string(body.messages)) + 1000 + 100
        charge: usage.total_tokens
    proxy:
      upstream: openai
      path: /v1/chat/completions
      query: {}
      # A stream reports its usage only with stream_options, which OpenAI refuses on a call that does not stream.
      body: |
        {
          "model": "gpt-4.1-mini",
          "max_completion_tokens": 1000,
          "stream": body.stream,
          "stream_options": body.stream ? { "include_usage": true },
          "messages": [
            { "role": "system", "content": "Be brief." },
            body.messages[role in ["user", "assistant"]].{ "role": role, "content": content }
          ]
        }
      fallback: { upstream: backup }
