/**
 * Error answers of real providers, some shortened. `limit` is the number of tokens that an overflow names.
 * Those of llama.cpp follow its source. The rest follow what public repositories quote, and are not recordings.
 * Names and numbers are examples, and minor fields such as `param` may be missing.
 */

/** How each provider wraps a message. `tag` is its type, code or status name, and `more` holds further fields. */
const BODIES = {
  anthropic: (message, _, type = "invalid_request_error") => ({ type: "error", error: { type, message } }),
  openai: (message, _, code = null, more) => ({ error: { message, type: "invalid_request_error", code, ...more } }),
  google: (message, code, status = "INVALID_ARGUMENT") => [{ error: { code, message, status } }],
  openrouter: (message, code, _, more) => ({ error: { code, message, ...more } }),
  deepseek: (message, _, type = "invalid_request_error") => ({
    error: { message, type, param: null, code: "invalid_request_error" },
  }),
  groq: (...fields) => BODIES.openai(...fields),
  mistral: (message, _, type, more) =>
    type ? { object: "error", message, type, param: null, ...more } : { detail: message },
  ollama: (message, _, type = "invalid_request_error") => ({ error: { message, type, param: null, code: null } }),
  "llama.cpp": (message, code, type = "server_error", more) => ({ error: { code, message, type, ...more } }),
  vllm: (message, code, type = "BadRequestError") => ({ error: { message, type, param: null, code } }),
};

const QUOTA = "You exceeded your current quota, please check your plan and billing details.";
const UPGRADE = "Need more tokens? Upgrade to Dev Tier today at https://console.groq.com/settings/billing";

// biome-ignore format: one answer a line
const ANSWERS = {
  key: [
    ["anthropic", 401, "invalid x-api-key", "authentication_error"],
    ["openai", 401, "Incorrect API key provided: sk-ab***yz.", "invalid_api_key"],
    // The OpenAI-compatible endpoint's words, then those of Gemini's own API.
    ["google", 400, "Please pass a valid API key"],
    ["google", 400, "API key not valid. Please pass a valid API key."],
    ["openrouter", 401, "No auth credentials found"],
    ["deepseek", 401, "Authentication Fails, Your api key: ****wxyz is invalid", "authentication_error"],
    ["groq", 401, "Invalid API Key", "invalid_api_key"],
    ["mistral", 401, "Unauthorized"],
    ["llama.cpp", 401, "Invalid API Key", "authentication_error"],
  ],
  credit: [
    ["anthropic", 400, "Your credit balance is too low to access the Anthropic API."],
    ["openai", 429, QUOTA, "insufficient_quota", { type: "insufficient_quota" }],
    ["openai", 429, "You have no credits remaining.", "credit_balance_exhausted", { type: "insufficient_quota" }],
    ["google", 429, "Your prepayment credits are depleted.", "RESOURCE_EXHAUSTED"],
    ["google", 402, "Your prepayment credits are depleted.", "RESOURCE_EXHAUSTED"],
    ["openrouter", 402, "Insufficient credits."],
    ["openrouter", 402, "This request requires more credits, or fewer max_tokens. You requested up to 64000 tokens, but can only afford 1200."],
    ["openrouter", 403, "Key limit exceeded (total limit). Manage it using https://openrouter.ai/settings/keys"],
    ["deepseek", 402, "Insufficient Balance", "unknown_error"],
  ],
  model: [
    ["anthropic", 404, "model: nope", "not_found_error"],
    ["openai", 404, "The model `nope` does not exist or you do not have access to it.", "model_not_found"],
    ["openai", 400, "The requested model 'nope' does not exist.", "model_not_found"],
    ["google", 404, "models/nope is not found for API version v1main, or is not supported for generateContent.", "NOT_FOUND"],
    ["openrouter", 400, "nope is not a valid model ID"],
    ["openrouter", 404, "No endpoints available matching your guardrail restrictions and data policy. Configure: https://openrouter.ai/settings/privacy"],
    ["deepseek", 400, "The supported API model names are deepseek-flash, deepseek-v4-pro, but you passed nope."],
    ["groq", 400, "The model `old` has been decommissioned and is no longer supported.", "model_decommissioned"],
    ["mistral", 400, "Invalid model: nope", "invalid_model", { code: "1500" }],
    ["ollama", 404, "model 'nope' not found", "not_found_error"],
    ["llama.cpp", 400, "model 'nope' not found", "invalid_request_error"],
    ["vllm", 404, "The model `nope` does not exist.", "NotFoundError"],
  ],
  tools: [
    ["openrouter", 404, "No endpoints found that support tool use."],
    ["groq", 400, "`tool calling` is not supported with this model"],
    ["ollama", 400, "registry.ollama.ai/library/gemma3:latest does not support tools"],
    ["llama.cpp", 500, "tools param requires --jinja flag"],
    ["vllm", 400, '"auto" tool choice requires --enable-auto-tool-choice and --tool-call-parser to be set'],
  ],
  images: [
    ["openai", 400, "Invalid content type. image_url is only supported by certain models."],
    ["openrouter", 404, "No endpoints found that support image input"],
    ["deepseek", 400, "Failed to deserialize the JSON body into the target type: messages[1]: unknown variant `image_url`, expected `text`"],
    ["groq", 400, "messages[1].content must be a string", null, { param: "messages[1].content" }],
    ["ollama", 500, "this model is missing data required for image input", "api_error"],
    ["llama.cpp", 500, "image input is not supported - hint: if this is unexpected, you may need to provide the mmproj"],
    ["vllm", 400, "At most 0 image(s) may be provided in one prompt. (parameter=image)"],
  ],
  moderation: [
    ["openai", 400, "Invalid prompt: your prompt was flagged as potentially violating our usage policy.", "invalid_prompt"],
    ["openrouter", 403, 'some/model requires moderation on OpenAI. Your input was flagged for "harassment".', null, { metadata: { reasons: ["harassment"], flagged_input: "…" } }],
    ["deepseek", 400, "Content Exists Risk"],
  ],
  rate: [
    ["anthropic", 429, "This request would exceed the rate limit for your organization of 30,000 input tokens per minute. Please reduce the prompt length or the maximum tokens requested, or try again later.", "rate_limit_error"],
    ["openai", 429, "Rate limit reached for gpt-5.4 in organization org-x on tokens per min (TPM): Limit 30000, Used 29000, Requested 2000.", "rate_limit_exceeded", { type: "tokens" }],
    // The same words as OpenAI's for no credit.
    ["google", 429, `${QUOTA} Please retry in 21.5s.`, "RESOURCE_EXHAUSTED"],
    ["openrouter", 429, "Rate limit exceeded: free-models-per-min."],
    ["groq", 429, `Rate limit reached for model \`openai/gpt-oss-120b\` on tokens per minute (TPM): Limit 8000, Used 7800, Requested 1200. Please try again in 7.5s. ${UPGRADE}`, "rate_limit_exceeded", { type: "tokens" }],
    ["mistral", 429, "Rate limit exceeded", "rate_limited", { code: "1300" }],
  ],
  busy: [
    ["anthropic", 529, "Overloaded", "overloaded_error"],
    ["google", 503, "The model is overloaded. Please try again later.", "UNAVAILABLE"],
    ["openrouter", 502, "Provider returned error"],
    ["llama.cpp", 503, "Loading model", "unavailable_error"],
  ],
  schema: [
    ["anthropic", 400, "tools.1.custom.input_schema: input_schema does not support oneOf, allOf, or anyOf at the top level"],
    ["openai", 400, "Invalid schema for function 'lookup': In context=('properties', 'ids'), array schema missing items.", "invalid_function_parameters", { param: "tools[1].function.parameters" }],
    ["openai", 400, "Invalid 'tools': array too long. Expected an array with maximum length 128, but got an array with length 143 instead.", "array_above_max_length"],
    ["google", 400, "* GenerateContentRequest.tools[0].function_declarations[1].parameters.properties[ids].items: missing field."],
    ["google", 400, "Unable to submit request because `lookup` functionDeclaration `parameters.ids` schema specified other fields alongside any_of. When using any_of, it must be the only field set."],
    ["groq", 400, "'tools' : maximum number of items is 128"],
    ["llama.cpp", 400, "JSON schema conversion failed:\nUnresolved $ref #/$defs/id", "invalid_request_error"],
  ],
};

/** Each row starts with the limit that its message names, if it names one. */
// biome-ignore format: one answer a line
const OVERFLOWS = [
  [200_000, "anthropic", 400, "prompt is too long: 213462 tokens > 200000 maximum"],
  [200_000, "anthropic", 400, "input length and `max_tokens` exceed context limit: 197000 + 21333 > 200000, decrease input length or `max_tokens` and try again"],
  [128_000, "openai", 400, "This model's maximum context length is 128000 tokens. However, your messages resulted in 130512 tokens.", "context_length_exceeded"],
  [272_000, "openai", 400, "Input tokens exceed the configured limit of 272000 tokens. Your messages resulted in 284034 tokens. Please reduce the length of the messages.", "context_length_exceeded"],
  [undefined, "openai", 400, "Your input exceeds the context window of this model.", "context_length_exceeded"],
  [1_048_575, "google", 400, "The input token count (1196265) exceeds the maximum number of tokens allowed (1048575)."],
  [32_768, "openrouter", 400, "This endpoint's maximum context length is 32768 tokens. However, you requested about 40210 tokens."],
  [131_072, "deepseek", 400, "This model's maximum context length is 131072 tokens. However, you requested 140000 tokens."],
  // No source for this one's code.
  [undefined, "groq", 400, "Please reduce the length of the messages or completion.", "context_length_exceeded"],
  // One request is larger than a whole minute's allowance, so waiting does not help.
  [8000, "groq", 413, `Request too large for model \`openai/gpt-oss-120b\` on tokens per minute (TPM): Limit 8000, Requested 42136, please reduce your message size and try again. ${UPGRADE}`, "rate_limit_exceeded", { type: "tokens" }],
  [131_072, "mistral", 400, "Prompt contains 140000 tokens and 0 draft tokens, too large for model with 131072 maximum context length", "invalid_request_message_error", { code: "3051" }],
  [undefined, "ollama", 400, "the prompt is longer than the context length currently available to the model"],
  // Its number is the excess, not the limit.
  [undefined, "ollama", 400, "prompt too long; exceeded max context length by 1200 tokens"],
  [4096, "llama.cpp", 400, "request (10600 tokens) exceeds the available context size (4096 tokens), try increasing it", "exceed_context_size_error", { n_prompt_tokens: 10_600, n_ctx: 4096 }],
  [undefined, "llama.cpp", 500, "Context size has been exceeded."],
  [4096, "vllm", 400, "This model's maximum context length is 4096 tokens. However, your prompt contains at least 4097 input tokens."],
];

const answer = (cause, [provider, status, message, ...rest]) => ({
  provider,
  cause,
  status,
  body: BODIES[provider](message, status, ...rest),
});

export const ERRORS = [
  ...Object.entries(ANSWERS).flatMap(([cause, rows]) => rows.map((row) => answer(cause, row))),
  ...OVERFLOWS.map(([limit, ...row]) => ({ ...answer("overflow", row), ...(limit && { limit }) })),
];
