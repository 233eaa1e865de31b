% Octave's adaptive Wiener filter, as in the manual's recipe.
function x = adaptive(y, sigma)
  pkg load image
  x = wiener2(y, [5 5], sigma^2);
end
