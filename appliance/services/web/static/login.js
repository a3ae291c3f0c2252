// The token goes in a POST's body, so that no address bar, history or log ever holds it.
document.forms[0].onsubmit = async (event) => {
  event.preventDefault();
  const refusal = document.getElementById("refusal");
  try {
    const reply = await fetch(event.target.action, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify({ token: event.target.token.value }),
    });
    if (reply.ok) location.reload();
    else refusal.textContent = (await reply.json()).error;
  } catch {
    refusal.textContent = "The box does not answer.";
  }
};
