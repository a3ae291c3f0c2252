// Runs before anything is painted, so that a dark room gets no flash of white.
document.documentElement.dataset.theme = localStorage.getItem("theme") ?? "";
